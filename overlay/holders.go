package overlay

import (
	"net/netip"
	"slices"
	"sort"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"rbhorst/overlay/internal/distance"
	"rbhorst/overlay/internal/lookup"
)

const (
	holdersPerTitle = 16
	trackedTitles   = 512
)

// holders are the members that this router has traded each recent title with.
type holders struct {
	mu      sync.Mutex
	byTitle *simplelru.LRU[lookup.Key, []netip.AddrPort]
}

func newHolders() *holders {
	byTitle, _ := simplelru.NewLRU[lookup.Key, []netip.AddrPort](trackedTitles, nil) // fails only for a size below one
	return &holders{byTitle: byTitle}
}

func (h *holders) add(key lookup.Key, addr netip.AddrPort) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if addrs, _ := h.byTitle.Get(key); !slices.Contains(addrs, addr) {
		h.byTitle.Add(key, append([]netip.AddrPort{addr}, addrs[:min(len(addrs), holdersPerTitle-1)]...))
	}
}

// closeTo returns a title's holders: those in the asker's AS first, and then those
// whose addresses are most like its own.
func (h *holders) closeTo(key lookup.Key, asker netip.AddrPort, database *distance.Database) []netip.AddrPort {
	h.mu.Lock()
	known, _ := h.byTitle.Get(key)
	h.mu.Unlock()
	addrs := slices.DeleteFunc(append([]netip.AddrPort{}, known...), func(a netip.AddrPort) bool { return a == asker })

	hosts := []netip.Addr{asker.Addr()}
	for _, addr := range addrs {
		hosts = append(hosts, addr.Addr())
	}
	systems := database.Lookup(hosts)
	closeness := func(a netip.AddrPort) int {
		likeness := lookup.Likeness(a.Addr(), asker.Addr())
		if system := systems[slices.Index(hosts, a.Addr())]; system != 0 && system == systems[0] {
			return likeness + 256
		}
		return likeness
	}
	sort.SliceStable(addrs, func(i, j int) bool { return closeness(addrs[j]) < closeness(addrs[i]) })
	return addrs
}
