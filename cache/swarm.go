package cache

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"sync"
	"time"

	"rbhorst/cache/internal/store"
)

const (
	// A swarm outlasts its viewers by this long, for players that ask in ranges.
	linger = 15 * time.Second
	// Searches are repeated, ever more rarely, while something is wanted that no
	// neighbour offers: copies grow, and routers come back.
	firstRetry = 2 * time.Second
	lastRetry  = 5 * time.Minute

	// searchPatience is how long a fetch in no hurry waits for a first offer.
	searchPatience = 5 * time.Second

	planEvery  = 100 * time.Millisecond
	maxStrikes = 2
)

// A swarm brings the blocks of one object from neighbours, ahead of its viewers.
// Unlike a fill it moves by itself, and writes to the store, where viewers find
// the bytes. claims.go decides who brings what, take.go brings it, and seat.go
// decides how long a viewer waits for that.
type swarm struct {
	cache   *Cache
	world   *membership
	object  *store.Object
	version Version
	ctx     context.Context
	stop    context.CancelFunc

	searched  context.Context // ends with the first offer, or the first search
	endSearch context.CancelFunc

	hasDigest bool
	digest    digestCheck

	mu      sync.Mutex
	seats   []*seat
	vacated time.Time        // when a seat last was
	helpers []*helper        // the best first
	claims  map[int64]*claim // by the start of their block
	changed chan struct{}    // closed and replaced when a claim moves or ends

	originBytes int64 // that viewers have read from fills
	originTime  time.Duration
	// Bytes that neighbours sent and no device has been sent yet.
	overLine, overLink int64
}

// A helper is a neighbour in a swarm.
type helper struct {
	offer     *Offer // its latest
	dismissed bool   // it has failed, and not offered since
	strikes   int
}

func (h *helper) has(span Span) bool { return !h.dismissed && h.offer.has(span) }

func newSwarm(c *Cache, m *membership, o *store.Object) *swarm {
	o.Retain()
	s := &swarm{cache: c, world: m, object: o, version: o.Entry().Version(), claims: map[int64]*claim{}, changed: make(chan struct{})}
	h, _ := o.Entry().Digest()
	s.hasDigest = h != nil
	s.ctx, s.stop = context.WithCancel(m.ctx)
	s.searched, s.endSearch = context.WithCancel(s.ctx)
	return s
}

func (s *swarm) run() {
	defer s.object.Release()
	var searching sync.WaitGroup
	defer searching.Wait()
	searching.Go(s.search)

	tick := time.NewTicker(planEvery)
	defer tick.Stop()
	for !s.cache.swarms.retire(s) {
		select {
		case <-tick.C:
		case <-s.ctx.Done():
		}
		if !s.cache.config.Load().shares(s.object) {
			s.stop() // neighbours are to hear no more of it
		}
		s.mu.Lock()
		s.plan()
		s.mu.Unlock()
		s.startDigestCheck()
	}
}

// end reports whether the swarm is over, and settles its accounts if so.
func (s *swarm) end() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	needed := len(s.seats) > 0 || time.Since(s.vacated) < linger && !s.object.Complete()
	if needed && s.ctx.Err() == nil {
		return false
	}
	s.stop()
	s.helpers = nil
	s.settleAccounts()
	return true
}

func (s *swarm) search() {
	file := s.cache.config.Load().fileOf(s.object)
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		s.world.Find(s.ctx, file, s.version, s.consider)
		s.endSearch()
		for due := true; due; due = !s.wantsMore() {
			select {
			case <-s.ctx.Done():
				return
			case <-time.After(pause):
			}
		}
	}
}

func (s *swarm) awaitSearch(ctx context.Context) {
	select {
	case <-s.searched.Done():
	case <-ctx.Done():
	case <-time.After(searchPatience):
	}
}

func (s *swarm) hasHelpers() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.helpers) > 0
}

func (s *swarm) wantsMore() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.seats, func(seat *seat) bool {
		missing := Span{Start: s.object.StoredUntil(seat.rest), End: seat.rest.End}
		return missing.Len() > 0 && !slices.ContainsFunc(s.helpers, func(h *helper) bool { return h.has(missing) })
	})
}

func (s *swarm) consider(offer Offer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enlist(&offer)
	s.plan()
	s.endSearch()
}

func (s *swarm) enlist(offer *Offer) {
	switch i := slices.IndexFunc(s.helpers, func(h *helper) bool { return h.offer.Router == offer.Router }); {
	case offer.Version != s.version || s.ctx.Err() != nil:
	case i < 0:
		s.helpers = append(s.helpers, &helper{offer: offer})
	case s.helpers[i].strikes < maxStrikes:
		s.helpers[i].offer, s.helpers[i].dismissed = offer, false
	}
	sort.SliceStable(s.helpers, func(i, j int) bool {
		a, b := s.helpers[i], s.helpers[j]
		return cmp.Or(cmp.Compare(a.offer.Tier, b.offer.Tier), cmp.Compare(a.offer.Cost, b.offer.Cost)) < 0
	})
}

// dismiss takes a helper's claims from it. The lock is held.
func (s *swarm) dismiss(h *helper) {
	if !h.dismissed {
		h.dismissed = true
		h.strikes++
	}
	for _, c := range s.claims {
		if c.helper == h {
			s.withdraw(c)
		}
	}
}

func (s *swarm) wake() {
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *swarm) timeOrigin(n int, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.originBytes += int64(n)
	s.originTime += took
}

// deliver counts as many as it can of n bytes that a device was sent from the
// disk as the neighbours', and returns how many those are.
func (s *swarm) deliver(n int64) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	line := min(n, s.overLine)
	link := min(n-line, s.overLink)
	s.overLine, s.overLink = s.overLine-line, s.overLink-link
	s.cache.meter.fromNeighbours.Add(line)
	s.cache.meter.fromLink.Add(link)
	return line + link
}

// collect settles, for a fetch that has the swarm to itself, what neighbours have sent.
func (s *swarm) collect() (overLine, overLink int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.seats) == 1 {
		overLine, overLink = s.overLine, s.overLink
		s.settleAccounts()
	}
	return overLine, overLink
}

func (s *swarm) settleAccounts() {
	s.cache.meter.fetched.Add(s.overLine)
	s.overLine, s.overLink = 0, 0
}
