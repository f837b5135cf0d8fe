package overlay

import (
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"rbhorst/overlay/internal/lookup"
)

const (
	searchLife  = 30 * time.Second
	maxSearches = 64
)

// searches are the near providers that were lately found for each title, so that
// a stream's segments do not each cost a lookup.
type searches struct {
	byTitle *lru.Cache[lookup.Key, searchResult]
}

type searchResult struct {
	at        time.Time
	forStream bool
	near      []netip.AddrPort
}

func newSearches() *searches {
	byTitle, _ := lru.New[lookup.Key, searchResult](maxSearches) // fails only for a size below one
	return &searches{byTitle}
}

func (s *searches) remember(key lookup.Key, met []provider, forStream bool) {
	result := searchResult{at: time.Now(), forStream: forStream}
	for _, p := range met {
		if p.Tier.Near() {
			result.near = append(result.near, p.addr)
		}
	}
	s.byTitle.Add(key, result)
}

func (s *searches) recall(key lookup.Key) (searchResult, bool) {
	result, ok := s.byTitle.Get(key)
	return result, ok && time.Since(result.at) < searchLife
}
