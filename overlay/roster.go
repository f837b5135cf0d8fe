package overlay

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"rbhorst/cache/durable"
	"rbhorst/overlay/internal/meet"
	"rbhorst/overlay/policy"
)

const (
	maxMembers = 128
	// Until it knows this many, a router greets every member that it comes across.
	greetUnasked = 32
	// A member that has spoken this lately can be dialled at once: any NAT between
	// us is still open.
	stillOpen = 20 * time.Second
	// Members are greeted every upkeepEvery.
	stillOnline = upkeepEvery + time.Minute

	// The first changes are saved at once. After them, the flash is spared.
	quickSaves = 8
	saveRarely = 6 * time.Hour
)

// A member is another router of the neighbourhood.
type member struct {
	id     ID
	client client

	// Guarded by the roster's lock.
	about
	heard map[netip.AddrPort]time.Time // on the running clock
}

// about is what is remembered of a member.
type about struct {
	Name     string           `json:"name,omitempty"`
	Addrs    []netip.AddrPort `json:"addresses"` // that it has answered from, the latest first
	Hidden   bool             `json:"hidden,omitempty"`
	LastSeen time.Time        `json:"last_seen,omitzero"`

	run            uint32
	namedAs        string // the peer in the configuration that it answered for
	lastHeard      time.Time
	received, sent int64
	rate           float64 // of its blocks, in bytes a second

	way      policy.Way
	measured time.Time
	index    *index // while it is among the nearest
}

func (a about) online() bool { return time.Since(a.lastHeard) < stillOnline }

func (a about) valued() bool { return a.namedAs != "" || a.index != nil }

// A roster is the members that this router has met, or the latest of them.
type roster struct {
	neighbourhood string

	mu      sync.Mutex
	byID    map[ID]*member
	byAddr  map[netip.AddrPort]*member
	changed bool
	saves   int
	saved   time.Time
}

type savedRoster struct {
	Neighbourhood string       `json:"neighbourhood"` // derived from the secret
	Members       map[ID]about `json:"members"`
}

func loadRoster(state *os.Root, secret Secret) *roster {
	r := &roster{
		neighbourhood: fmt.Sprintf("%016x", secret.Short("roster", nil)),
		byID:          map[ID]*member{}, byAddr: map[netip.AddrPort]*member{},
	}
	saved, _ := durable.ReadJSON[savedRoster](state, membersFile) // without it, they are met again
	for id, a := range saved.Members {
		if saved.Neighbourhood == r.neighbourhood && len(a.Addrs) > 0 {
			m := r.add(id)
			m.about = a
			for _, addr := range a.Addrs {
				r.byAddr[addr] = m
			}
		}
	}
	return r
}

func (r *roster) save(state *os.Root, closing bool) error {
	r.mu.Lock()
	due := r.changed && (closing || r.saves < quickSaves || time.Since(r.saved) > saveRarely)
	saved := savedRoster{r.neighbourhood, map[ID]about{}}
	if due {
		r.changed, r.saves, r.saved = false, r.saves+1, time.Now()
		for id, m := range r.byID {
			saved.Members[id] = m.about
		}
	}
	r.mu.Unlock()
	if !due {
		return nil
	}
	if err := durable.WriteJSON(state, membersFile, saved); err != nil {
		return fmt.Errorf("the neighbourhood's members cannot be remembered (%w): free some space in state_dir", err)
	}
	return nil
}

// add makes room by forgetting whoever has been silent longest. The lock is held.
func (r *roster) add(id ID) *member {
	if len(r.byID) >= maxMembers {
		var oldest *member
		for _, m := range r.byID {
			if oldest == nil || oldest.valued() || !m.valued() && m.lastHeard.Before(oldest.lastHeard) {
				oldest = m
			}
		}
		delete(r.byID, oldest.id)
		maps.DeleteFunc(r.byAddr, func(_ netip.AddrPort, m *member) bool { return m == oldest })
	}
	r.byID[id] = &member{id: id, heard: map[netip.AddrPort]time.Time{}}
	return r.byID[id]
}

// meet notes an answer. It reports whether the member is new, back, restarted or
// reachable in another way than before.
func (r *roster) meet(c meet.Contact, now time.Time) (m *member, news bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if m = r.byID[c.ID]; m == nil {
		m = r.add(c.ID)
	}
	moved := r.byAddr[c.Addr] != m
	news = moved || !m.online() || m.run != c.Run || m.Hidden != c.Hidden
	r.changed = r.changed || moved || m.Name != c.Name || m.Hidden && !c.Hidden || now.Sub(m.LastSeen) > 24*time.Hour

	addrs := slices.Concat([]netip.AddrPort{c.Addr}, slices.DeleteFunc(slices.Clone(m.Addrs), func(a netip.AddrPort) bool { return a == c.Addr }))
	for _, dropped := range addrs[min(len(addrs), meet.MaxAddrs):] {
		if delete(m.heard, dropped); r.byAddr[dropped] == m {
			delete(r.byAddr, dropped)
		}
	}
	m.Addrs, m.Name, m.Hidden, m.run = addrs[:min(len(addrs), meet.MaxAddrs)], c.Name, c.Hidden, c.Run
	m.LastSeen, m.lastHeard = now.Round(time.Second), time.Now()
	r.byAddr[c.Addr], m.heard[c.Addr] = m, m.lastHeard
	return m, news
}

// heardFrom notes a packet, and reports whether its sender has been met in this run.
func (r *roster) heardFrom(addr netip.AddrPort) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := r.byAddr[addr]
	if m == nil || m.lastHeard.IsZero() {
		return false
	}
	m.lastHeard = time.Now()
	m.heard[addr] = m.lastHeard
	return true
}

// at returns the member at an address, or nil, and whether it can be dialled there at once.
func (r *roster) at(addr netip.AddrPort) (m *member, open bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	m = r.byAddr[addr]
	return m, m != nil && time.Since(m.heard[addr]) < stillOpen
}

// answering returns the addresses at which a member has been heard lately.
func (r *roster) answering(m *member) []netip.AddrPort {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.Addrs), func(a netip.AddrPort) bool { return time.Since(m.heard[a]) > stillOnline })
}

func (r *roster) get(id ID) *member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byID[id]
}

func (r *roster) all() []*member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.byID))
}

func (r *roster) hasRoom() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.byID) < greetUnasked
}

func (r *roster) about(m *member) about {
	r.mu.Lock()
	defer r.mu.Unlock()
	return m.about
}

// update changes a member's figures, if there is one.
func (r *roster) update(m *member, change func(*about)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if m != nil {
		change(&m.about)
	}
}

// lost notes that a member did not answer.
func (r *roster) lost(m *member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	m.lastHeard = time.Time{}
	clear(m.heard)
}

func (r *roster) online() (count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range r.byID {
		if m.online() {
			count++
		}
	}
	return count
}

func (r *roster) heardSince(t time.Time) bool {
	return slices.ContainsFunc(r.all(), func(m *member) bool { return r.about(m).lastHeard.After(t) })
}
