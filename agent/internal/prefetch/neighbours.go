package prefetch

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/url"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"rbhorst/agent/predict"
	"rbhorst/feeds"
	"rbhorst/overlay"
)

const (
	// Each consultation looks for new neighbours among the providers of so many titles:
	// half of them the latest, and half drawn from the rest.
	searchedTitles = 8
	maxNewcomers   = 64
	listsAtOnce    = 4

	maxSuggestions = 100
	// maxListedURLs bounds the memory of a consultation. Other titles are only compared.
	maxListedURLs = 10_000
)

// A Neighbourhood is the other routers, as [overlay.Overlay] gives them.
type Neighbourhood interface {
	Publishing() error
	Providers(ctx context.Context, url string) ([]overlay.ID, error)
	WatchedBy(ctx context.Context, id overlay.ID) ([]overlay.Watched, error)
	LocationOf(ctx context.Context, id overlay.ID) (overlay.Location, error)
	Viewed(url string, size int64, voucher overlay.Voucher)
	ForgetWatched() error
}

type suggestion struct {
	URL   string  `json:"url"`
	Size  int64   `json:"size_bytes"`
	Score float64 `json:"score"`
	Homes int     `json:"homes"`
}

// A consultation reads the lists of the members that have watched what the household has.
type consultation struct {
	neighbourhood Neighbourhood
	here          *feeds.Place

	members []overlay.ID
	public  []string        // URLs that the household has watched, the latest first
	watched map[uint64]bool // the same, public or not
	hosts   map[string]bool // that it has watched anything from
	posted  map[string]bool // URLs in its feeds

	mu      sync.Mutex
	homes   []predict.Home[uint64] // of each member; nil if it did not answer
	titles  map[uint64]overlay.Watched
	nearest map[string]float64
}

// consult renews what is known from the neighbours, daily unless it is eager.
func (c *Controller) consult(ctx context.Context, eager bool) {
	config := c.config.Load()
	if c.env.Neighbourhood.Publishing() != nil || !config.Overlay && config.Location == nil {
		return
	}
	var k *consultation
	var erasures int
	_ = c.look(func(s *state) { // without a disk there is nothing to compare
		if eager || s.Consulted == 0 || s.Now.since(s.Consulted) >= day {
			k, erasures = newConsultation(s, c.env.Neighbourhood, config.Location), s.erasures
		}
	})
	if k == nil {
		return
	}
	k.findMembers(ctx)
	if k.readLists(ctx); ctx.Err() != nil || !slices.ContainsFunc(k.homes, func(h predict.Home[uint64]) bool { return h != nil }) {
		return // our own line may be down
	}
	neighbours, suggestions := k.conclude(config.Ranking)
	_ = c.change(func(s *state) {
		if s.erasures == erasures {
			s.Neighbours, s.Suggestions, s.Nearest, s.Consulted = neighbours, suggestions, k.nearest, s.Now
		}
	})
}

func newConsultation(s *state, neighbourhood Neighbourhood, here *feeds.Place) *consultation {
	k := &consultation{
		neighbourhood: neighbourhood, here: here, members: slices.Clone(s.Neighbours),
		watched: map[uint64]bool{}, hosts: map[string]bool{}, posted: map[string]bool{},
		titles: map[uint64]overlay.Watched{}, nearest: map[string]float64{},
	}
	for _, v := range slices.Backward(s.Log.Views) {
		if v.Public {
			k.public = append(k.public, v.URL)
		}
		for _, location := range []string{v.URL, cmp.Or(v.Alias, v.URL)} {
			k.watched[hashOf(location)], k.hosts[hostOf(location)] = true, true
		}
	}
	for _, f := range s.Feeds {
		for _, it := range f.Items {
			for _, file := range it.Files {
				k.posted[file.URL] = true
			}
		}
	}
	return k
}

func hostOf(location string) string {
	u, err := url.Parse(location)
	if err != nil {
		return location
	}
	return u.Host
}

func (k *consultation) findMembers(ctx context.Context) {
	if older := k.public[min(len(k.public), searchedTitles/2):]; len(older) > 0 {
		rand.Shuffle(len(older), func(i, j int) { older[i], older[j] = older[j], older[i] })
	}
	limit := len(k.members) + maxNewcomers
	inParallel(k.public[:min(len(k.public), searchedTitles)], func(_ int, location string) {
		ids, _ := k.neighbourhood.Providers(ctx, location) // those that were found will do
		k.mu.Lock()
		defer k.mu.Unlock()
		for _, id := range ids {
			if len(k.members) < limit && !slices.Contains(k.members, id) {
				k.members = append(k.members, id)
			}
		}
	})
}

func inParallel[T any](items []T, work func(int, T)) {
	var group errgroup.Group
	group.SetLimit(listsAtOnce)
	for i, item := range items {
		group.Go(func() error { work(i, item); return nil })
	}
	_ = group.Wait() // none fails
}

func (k *consultation) readLists(ctx context.Context) {
	k.homes = make([]predict.Home[uint64], len(k.members))
	inParallel(k.members, func(i int, id overlay.ID) {
		list, err := k.neighbourhood.WatchedBy(ctx, id)
		if err != nil {
			return
		}
		km := float64(predict.Unknown)
		if k.here != nil && slices.ContainsFunc(list, func(w overlay.Watched) bool { return k.posted[w.URL] }) {
			if at, err := k.neighbourhood.LocationOf(ctx, id); err == nil {
				km = predict.Kilometres(k.here.Latitude, k.here.Longitude, at.Latitude, at.Longitude)
			}
		}
		k.take(i, list, km)
	})
}

func (k *consultation) take(member int, list []overlay.Watched, km float64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	home, listed := predict.Home[uint64]{}, map[uint64]bool{}
	for _, w := range list {
		title := hashOf(w.URL)
		if listed[title] {
			continue // or one member could pass for several
		}
		listed[title], home = true, append(home, predict.View[uint64]{Title: title, DaysAgo: int32(min(w.DaysAgo, 1<<16))})
		if old, known := k.titles[title]; k.hosts[hostOf(w.URL)] && (known || len(k.titles) < maxListedURLs) && w.Size > old.Size {
			k.titles[title] = w
		}
		if nearest, known := k.nearest[w.URL]; k.posted[w.URL] && km >= 0 && (!known || km < nearest) {
			k.nearest[w.URL] = km
		}
	}
	k.homes[member] = home
}

func (k *consultation) conclude(ranking predict.Ranking) (neighbours []overlay.ID, suggestions []suggestion) {
	for _, i := range predict.Neighbours(k.watched, k.homes, ranking) {
		neighbours = append(neighbours, k.members[i])
	}
	for _, s := range predict.Suggest(k.watched, k.homes, ranking) {
		if w, usable := k.titles[s.Title]; usable && len(suggestions) < maxSuggestions {
			suggestions = append(suggestions, suggestion{w.URL, w.Size, s.Score, s.Homes})
		}
	}
	return neighbours, suggestions
}
