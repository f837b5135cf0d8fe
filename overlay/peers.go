package overlay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sort"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"rbhorst/cache"
	"rbhorst/overlay/policy"
)

// A Peer is another router as the owner sees it.
type Peer struct {
	ID       ID             `json:"id"`
	Name     string         `json:"name,omitempty"`
	Address  netip.AddrPort `json:"address,omitzero"`
	Online   bool           `json:"online"`
	LastSeen time.Time      `json:"last_seen,omitzero"`

	// These are known while it is online.
	Distance   string `json:"distance,omitempty"`
	Used       bool   `json:"used"`              // it is near enough to take bytes from
	Nearest    bool   `json:"nearest,omitempty"` // this router keeps its index
	AS         uint32 `json:"as,omitempty"`
	RouterHops int    `json:"router_hops,omitempty"`

	// Since the agent started.
	Received int64 `json:"received_bytes"`
	Sent     int64 `json:"sent_bytes"`
	Rate     int64 `json:"bytes_per_second,omitempty"` // at which it sends

	Trusted bool   `json:"trusted"`
	Banned  string `json:"banned,omitempty"` // why

	// Holds is how much of the file that was asked about it has. If that is a stream's
	// manifest, HoldsFiles is how many of the stream's files.
	Holds      int64 `json:"holds_bytes,omitempty"`
	HoldsFiles int   `json:"holds_files,omitempty"`

	tier policy.Tier
}

func (n *neighbourhood) describe(id ID) Peer {
	p := Peer{ID: id, Trusted: n.standingOf(id) == cache.Trusted, tier: policy.Far + 1}
	if m := n.roster.get(id); m != nil {
		a := n.roster.about(m)
		p.Name, p.Address, p.LastSeen, p.Received, p.Sent, p.Rate = a.Name, a.Addrs[0], a.LastSeen.UTC(), a.received, a.sent, int64(a.rate)
		p.Nearest = a.index != nil
	}
	if entry, banned := n.bans.of(id); banned {
		p.Banned = entry.Reason
	}
	return p
}

func (n *neighbourhood) describeOnline(at provider) Peer {
	p := n.describe(at.id)
	p.Online, p.Address, p.tier = true, at.addr, at.Tier
	p.Distance, p.Used, p.AS, p.RouterHops = at.Tier.String(), at.Tier.Near(), at.AS, at.Hops
	return p
}

func sorted(peers []Peer) []Peer {
	sort.Slice(peers, func(i, j int) bool {
		a, b := peers[i], peers[j]
		return cmp.Or(cmp.Compare(a.tier, b.tier), cmp.Compare(a.Name, b.Name), slices.Compare(a.ID[:], b.ID[:])) < 0
	})
	return peers
}

// known returns the members and the banned routers.
func (n *neighbourhood) known() (ids []ID) {
	for _, m := range n.roster.all() {
		ids = append(ids, m.id)
	}
	for id := range n.bans.all() {
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// Peers greets the members that this router knows and measures their distances,
// which takes a few seconds if some are gone. The nearest come first.
func (o *Overlay) Peers(ctx context.Context) ([]Peer, error) {
	n, err := o.joined()
	if err != nil {
		return nil, err
	}
	ids := n.known()
	peers := make([]Peer, len(ids))
	var greeting errgroup.Group
	greeting.SetLimit(32)
	for i, id := range ids {
		greeting.Go(func() error {
			if to, err := n.reachAgain(ctx, id); err == nil {
				peers[i] = n.describeOnline(provider{to, n.distanceTo(to)})
			} else {
				peers[i] = n.describe(id)
			}
			return ctx.Err()
		})
	}
	err = greeting.Wait()
	return sorted(peers), err
}

var errNotWeb = errors.New("not a web address: it must start with http:// or https://")

// Holders returns the members that have some of a file, however far they are.
func (o *Overlay) Holders(ctx context.Context, url string) ([]Peer, error) {
	n, err := o.joined()
	if err != nil {
		return nil, err
	}
	name, ok := cache.NameOf(url)
	if !ok {
		return nil, errNotWeb
	}
	var mu sync.Mutex
	peers := []Peer{}
	s := &search{neighbourhood: n, file: cache.File{Title: name}, anyFar: true, found: func(at provider, offer cache.Offer) {
		p := n.describeOnline(at)
		p.HoldsFiles = offer.Parts
		for _, run := range offer.Blocks {
			p.Holds += run.Len()
		}
		mu.Lock()
		defer mu.Unlock()
		peers = append(slices.DeleteFunc(peers, func(other Peer) bool { return other.ID == p.ID }), p)
	}}
	s.run(ctx)
	return sorted(peers), ctx.Err()
}

// shortestID is how much of an ID stands for it. Any less would often be a router's name too.
const shortestID = 4

// Identify returns the router that the owner means by a name, an ID or the start of one.
func (o *Overlay) Identify(who string) (Peer, error) {
	n, err := o.joined()
	if err != nil {
		return Peer{}, err
	}
	// A whole ID comes first, for a router chooses its own name.
	if id, err := ParseID(who); err == nil && id == n.id {
		return Peer{}, errors.New("that is this router's own ID")
	} else if err == nil {
		return n.describe(id), nil
	}
	var matches []Peer
	for _, id := range n.known() {
		if p := n.describe(id); p.goesBy(who) {
			matches = append(matches, p)
		}
	}
	switch len(matches) {
	case 0:
		return Peer{}, fmt.Errorf("no known router goes by %q: give a name from 'rbhorst peers', or the first %d or more characters of an ID", who, shortestID)
	case 1:
		return matches[0], nil
	}
	return Peer{}, fmt.Errorf("%q fits %d routers: use the whole ID, as 'rbhorst peers' shows it", who, len(matches))
}

func (p Peer) goesBy(who string) bool {
	return who != "" && strings.EqualFold(p.Name, who) || len(who) >= shortestID && strings.HasPrefix(p.ID.String(), strings.ToLower(who))
}

// Ban stops all dealings with a router and drops what it signed, or lifts its ban.
func (o *Overlay) Ban(id ID, banned bool) (Peer, error) {
	n, err := o.joined()
	if err != nil {
		return Peer{}, err
	}
	if banned {
		err = n.ban(id, byOwner)
	} else {
		n.bans.lift(id)
		n.wakeUpkeep.ring()
		err = n.bans.save()
	}
	return n.describe(id), err
}
