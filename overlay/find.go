package overlay

import (
	"cmp"
	"context"
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"rbhorst/cache"
	"rbhorst/overlay/internal/distance"
	"rbhorst/overlay/internal/lookup"
)

const (
	maxProviders = 24
	// trackerRounds bounds how often a closer provider is asked for closer ones.
	trackerRounds = 3
	findTimeout   = 20 * time.Second

	// The lookup waits this long for the nearest neighbours, and is left out if so many make an offer.
	headStart    = 50 * time.Millisecond
	enoughOffers = 3
)

// A search is for the providers of one title.
type search struct {
	*neighbourhood
	file    cache.File
	key     lookup.Key
	version cache.Version
	anyFar  bool                        // far providers are asked what they have too
	found   func(provider, cache.Offer) // nil if it is enough to know who they are

	trying sync.WaitGroup
	mu     sync.Mutex
	via    map[netip.AddrPort]chan netip.AddrPort // for each address, who can introduce us
	met    []provider
	offers int
	enough chan struct{} // closed at enoughOffers
}

type provider struct {
	neighbour
	distance.Distance
}

// Find implements [cache.Neighbourhood].
func (n *neighbourhood) Find(ctx context.Context, file cache.File, version cache.Version, found func(cache.Offer)) {
	s := &search{neighbourhood: n, file: file, version: version, found: func(_ provider, offer cache.Offer) { found(offer) }}
	s.run(ctx)
	n.wakeNearest.ring()
}

func (s *search) run(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, findTimeout)
	defer cancel()
	s.key, s.via = s.keyOf(s.file.Title), map[netip.AddrPort]chan netip.AddrPort{}
	s.enough = make(chan struct{})
	known, recent := s.searches.recall(s.key)
	if recent && known.forStream && s.file.Part != 0 {
		for _, addr := range append(s.nextDoor(s.key), known.near...) {
			s.consider(ctx, lookup.Provider{Addr: addr})
		}
		s.trying.Wait()
		return
	}
	// A second search for a file means that the first has not found enough.
	if !s.askNextDoor(ctx) || recent {
		s.node.Find(ctx, s.key, func(p lookup.Provider) { s.consider(ctx, p) })
		s.trying.Wait()
		s.askForCloser(ctx)
	}
	if s.trying.Wait(); ctx.Err() == nil || len(s.met) > 0 {
		s.searches.remember(s.key, s.met, s.file.Part != 0)
	}
}

// askNextDoor gives the cell and the indexed neighbours a head start, and reports whether
// that has made a lookup needless.
func (s *search) askNextDoor(ctx context.Context) bool {
	addrs := s.nextDoor(s.key)
	if addrs == nil || s.found == nil {
		return false
	}
	for _, addr := range addrs {
		s.consider(ctx, lookup.Provider{Addr: addr})
	}
	select {
	case <-s.enough:
		return !s.anyFar
	case <-time.After(headStart):
	case <-ctx.Done():
	}
	return false
}

// askForCloser is RB-Tracker's step. The lookup gives a few providers, from anywhere.
// Each has traded with its own neighbours, so the closest is likely to know closer ones.
func (s *search) askForCloser(ctx context.Context) {
	var asked []ID
	for range trackerRounds {
		if len(s.met) == 0 {
			return
		}
		closest := slices.MinFunc(s.met, func(a, b provider) int { return cmp.Or(cmp.Compare(a.Tier, b.Tier), cmp.Compare(a.Hops, b.Hops)) })
		if slices.Contains(asked, closest.id) {
			return
		}
		asked = append(asked, closest.id)
		_, _ = s.ask(ctx, closest.neighbour, titlePath(s.key, holdersSuffix, s.file, cache.Version{}), &s.file.Title, func(r io.Reader) error { // it is only a hint
			addrs, err := readHolders(r)
			for _, addr := range addrs {
				if s.MayContact(addr, closest.addr) {
					s.consider(ctx, lookup.Provider{Addr: addr, Via: closest.addr})
				}
			}
			return err
		})
		s.trying.Wait()
	}
}

func (s *search) consider(ctx context.Context, p lookup.Provider) {
	s.mu.Lock()
	defer s.mu.Unlock()
	via, known := s.via[p.Addr]
	if !known {
		if len(s.via) >= maxProviders || slices.Contains(s.ownAddrs(), p.Addr) {
			return
		}
		via = make(chan netip.AddrPort, 1+anchors)
		s.via[p.Addr] = via
		defer s.trying.Go(func() { s.try(ctx, p, via) })
	}
	if p.Via.IsValid() && p.Via != p.Addr && (!known || len(via) == 0) {
		select {
		case via <- p.Via:
		default:
		}
	}
}

func (s *search) try(ctx context.Context, p lookup.Provider, via chan netip.AddrPort) {
	to, err := s.reach(ctx, p.Addr, p.Via == p.Addr, via)
	if err != nil {
		return
	}
	near := provider{to, s.distanceTo(to)}
	s.mu.Lock()
	repeated := slices.ContainsFunc(s.met, func(other provider) bool { return other.id == to.id && other.Tier <= near.Tier })
	if !repeated {
		s.met = append(s.met, near)
	}
	s.mu.Unlock()
	if repeated || s.found == nil || !near.Tier.Near() && !s.anyFar {
		return
	}
	if offer, err := s.offerOf(ctx, near); err == nil && len(offer.Blocks) > 0 {
		s.holders.add(s.key, to.addr)
		s.found(near, offer)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.offers++; s.offers == enoughOffers {
			close(s.enough)
		}
	}
}

func (s *search) offerOf(ctx context.Context, p provider) (offer cache.Offer, err error) {
	var load float64
	conn, err := s.ask(ctx, p.neighbour, titlePath(s.key, "", s.file, s.version), &s.file.Title, func(r io.Reader) (err error) {
		offer.Holding, load, err = readHolding(r)
		return err
	})
	if err != nil {
		return offer, err
	}
	quality := qualityOf(conn, s.roster.about(p.member).rate)
	quality.Hops, quality.Load = p.Hops, load

	n, key, file, version := s.neighbourhood, s.key, s.file, offer.Version
	offer.Router, offer.Tier, offer.Cost = conn.peer, int(p.Tier), quality.Cost()
	offer.OwnLink = s.Network.Locate(p.addr.Addr()).OwnLink
	offer.Get = func(ctx context.Context, span cache.Span) (io.ReadCloser, error) {
		return n.getBytes(ctx, p.neighbour, key, file, version, span)
	}
	return offer, nil
}

func qualityOf(conn *connection, rate float64) distance.Quality {
	stats := conn.ConnectionStats()
	return distance.Quality{Rate: rate, Delay: stats.SmoothedRTT, Jitter: stats.MeanDeviation, Loss: float64(stats.PacketsLost) / float64(max(stats.PacketsSent, 1))}
}
