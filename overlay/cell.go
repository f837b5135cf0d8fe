package overlay

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"sort"
	"strings"
	"sync"
	"time"

	"rbhorst/cache"
	"rbhorst/overlay/policy"
)

const (
	maxWishes    = 500
	maxCellMates = 32
	// maxWishSize keeps sums of sizes from overflowing.
	maxWishSize = 1 << 44
	// fairCost is that of a link that is fast enough for any video.
	fairCost = 600 * time.Millisecond
)

// Wishes are a home's part in the placement for a night.
type Wishes struct {
	Titles []Wish
	Room   int64
	// Working says that it is fetching its plan now. Only then is anything left to it.
	Working  bool
	Fetching string // the URL that it has begun on, or is about to
}

// A Wish is a public title that a home expects to be watched.
type Wish struct {
	URL  string
	Size int64
	Held bool
}

// A Fate is what the cell makes of a Wish.
type Fate int

// The fates.
const (
	Unplaced  Fate = iota // the home's own plan holds
	Ours                  // the home is to fetch it for others too
	Theirs                // another is to
	Coming                // another has begun on it
	Available             // another has it
)

// An Outlook is the placement, as one home sees it.
type Outlook struct {
	Mates int
	Busy  bool // one of them is fetching
	Fates map[string]Fate
}

// cell is this router's side of it.
type cell struct {
	mu    sync.Mutex
	own   statement
	links map[ID]int
}

// A statement is Wishes as they travel. A title is its key, which means something only to
// those who know its URL.
type statement struct {
	Wishes   []wish     `json:"wishes"`
	Room     int64      `json:"room_bytes"` // zero unless it is working
	Fetching uint64     `json:"fetching,string,omitempty"`
	Links    map[ID]int `json:"links"`
}

type wish struct {
	Key  uint64 `json:"key,string"`
	Size int64  `json:"size_bytes"`
	Held bool   `json:"held,omitempty"`
}

// A party is a member of the cell, and what it has said.
type party struct {
	id ID
	statement
}

// Nearby tells the overlay of routers on the mesh. It greets those that have been silent.
func (o *Overlay) Nearby(addrs []netip.AddrPort) {
	n, err := o.joined()
	for i := 0; i < len(addrs) && err == nil; i++ {
		if _, open := n.roster.at(addrs[i]); !open {
			n.greeter.Hail(addrs[i])
		}
	}
}

// cellMates returns the members that are on a link of the cell's, at their addresses there.
func (n *neighbourhood) cellMates() (mates []neighbour) {
	for _, m := range n.roster.all() {
		addrs := n.roster.answering(m)
		if i := slices.IndexFunc(addrs, func(a netip.AddrPort) bool { return n.Network.InCell(a.Addr()) }); i >= 0 && n.Admits(m.id) {
			mates = append(mates, neighbour{m, addrs[i]})
		}
	}
	sort.Slice(mates, func(i, j int) bool { return bytes.Compare(mates[i].id[:], mates[j].id[:]) < 0 })
	return mates[:min(len(mates), maxCellMates)]
}

func (n *neighbourhood) wishKey(url string) uint64 {
	if url == "" {
		return 0
	}
	return n.secret.Short("wish", []byte(url))
}

// Confer tells the cell a home's wishes from now on, asks for theirs, and places the titles.
// A member that does not answer counts as not there.
func (o *Overlay) Confer(ctx context.Context, wishes Wishes) Outlook {
	n, err := o.joined()
	if err != nil {
		return Outlook{}
	}
	own := statement{Wishes: []wish{}, Fetching: n.wishKey(wishes.Fetching)}
	if wishes.Working {
		own.Room = wishes.Room
	}
	wishes.Titles = wishes.Titles[:min(len(wishes.Titles), maxWishes)]
	for _, w := range wishes.Titles {
		own.Wishes = append(own.Wishes, wish{n.wishKey(w.URL), w.Size, w.Held})
	}
	n.cell.mu.Lock()
	n.cell.own = own
	n.cell.mu.Unlock()

	mates, links := n.askCell(ctx)
	n.cell.mu.Lock()
	n.cell.links, own.Links = links, links
	n.cell.mu.Unlock()
	if mates == nil {
		return Outlook{}
	}
	outlook := Outlook{Mates: len(mates), Fates: map[string]Fate{}, Busy: slices.ContainsFunc(mates, func(p party) bool { return p.Fetching != 0 })}
	// Most HTTPS has no digest, and is then taken only from those whom the owner trusts.
	trusted := slices.DeleteFunc(slices.Clone(mates), func(p party) bool { return n.standingOf(p.id) != cache.Trusted })
	plain, secure := fatesOf(party{n.id, own}, mates), fatesOf(party{n.id, own}, trusted)
	for i, w := range wishes.Titles {
		if outlook.Fates[w.URL] = plain[own.Wishes[i].Key]; strings.HasPrefix(w.URL, "https:") {
			outlook.Fates[w.URL] = secure[own.Wishes[i].Key]
		}
	}
	return outlook
}

func (n *neighbourhood) askCell(ctx context.Context) (parties []party, links map[ID]int) {
	var asking sync.WaitGroup
	var mu sync.Mutex
	links = map[ID]int{}
	for _, mate := range n.cellMates() {
		asking.Go(func() {
			p := party{id: mate.id}
			conn, err := n.ask(ctx, n.bestWay(mate.member, mate.addr), cellPath, nil, func(r io.Reader) (err error) {
				p.statement, err = readStatement(r)
				return err
			})
			if err != nil {
				return
			}
			// In steps of ten, so that the homes seldom see it change between them.
			cost := qualityOf(conn, n.roster.about(mate.member).rate).Cost()
			quality := int(min(10*fairCost/max(cost, 1), 10)) * policy.Perfect / 10
			mu.Lock()
			defer mu.Unlock()
			parties, links[mate.id] = append(parties, p), max(quality, 1)
		})
	}
	asking.Wait()
	return parties, links
}

func readStatement(r io.Reader) (statement, error) {
	s, err := readMessage[statement](r, maxCell)
	if len(s.Wishes) > maxWishes || slices.ContainsFunc(s.Wishes, func(w wish) bool { return w.Size < 0 || w.Size > maxWishSize }) {
		return statement{}, errMalformed
	}
	return s, err
}

func (h handler) statement(w http.ResponseWriter, _ *http.Request) {
	if !h.Network.InCell(h.asker.addr.Addr()) || h.uploads.willing(h.asker) != nil {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	h.cell.mu.Lock()
	own := h.cell.own
	own.Links = h.cell.links
	h.cell.mu.Unlock()
	writeMessage(w, own)
}
