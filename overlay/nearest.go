package overlay

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"sort"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"rbhorst/overlay/internal/lookup"
	"rbhorst/overlay/policy"
)

const (
	// Indexes are renewed after a search, so an idle router asks for none; and at most this often.
	renewNearestEvery = 30 * time.Minute
	// Who subscribes to what changes seldom.
	subscribersLife = 6 * time.Hour
	wayLife         = 24 * time.Hour
	// measuredAtOnce bounds a round's greetings and traces. Later rounds come to the rest.
	measuredAtOnce = 32
	askedAtOnce    = 4
)

// nearest is the state of the bounded set of neighbours whose indexes are kept.
type nearest struct {
	renewing sync.Mutex
	renewed  time.Time
}

// A Push is a provider's feed, and the room that the owner gives it.
type Push struct {
	URL    string
	Budget int64
}

func (n *neighbourhood) keepNearest(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeNearest:
			n.renewNearest(ctx, renewNearestEvery)
		}
	}
}

// renewNearest chooses the nearest members and fetches their indexes, unless that was done lately.
func (n *neighbourhood) renewNearest(ctx context.Context, maxAge time.Duration) {
	n.nearest.renewing.Lock()
	defer n.nearest.renewing.Unlock()
	members, limit := n.roster.all(), n.config.Load().Nearest
	if time.Since(n.nearest.renewed) < maxAge || len(members) == 0 {
		return
	}
	unmeasured := slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return limit == 0 || time.Since(n.roster.about(m).measured) < wayLife })
	eachMember(unmeasured[:min(len(unmeasured), measuredAtOnce)], measuredAtOnce, func(m *member) { _, _ = n.measure(ctx, m) })

	ways := make([]policy.Way, len(members))
	for i, m := range members {
		if a := n.roster.about(m); a.measured.IsZero() || !n.Admits(m.id) {
			ways[i].Tier = policy.Unknown
		} else {
			ways[i] = a.way
		}
	}
	var chosen []*member
	for _, i := range policy.Nearest(ways, limit) {
		chosen = append(chosen, members[i])
	}
	eachMember(members, askedAtOnce, func(m *member) {
		var got *index
		if slices.Contains(chosen, m) {
			got = n.indexOf(ctx, m)
		}
		if ctx.Err() == nil {
			n.roster.update(m, func(a *about) { a.index = got })
		}
	})
	if ctx.Err() == nil {
		n.nearest.renewed = time.Now()
	}
}

func eachMember(members []*member, atOnce int, work func(*member)) {
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, m := range members {
		group.Go(func() error { work(m); return nil })
	}
	_ = group.Wait() // none fails
}

// measure leaves one that does not answer to be measured again, and so out of the set.
func (n *neighbourhood) measure(ctx context.Context, m *member) (neighbour, error) {
	began := time.Now()
	to, err := n.reachAgain(ctx, m.id)
	if err != nil {
		n.roster.update(m, func(a *about) { a.measured = time.Time{} })
		return to, err
	}
	delay, d := time.Since(began).Round(5*time.Millisecond), n.distanceTo(to)
	n.roster.update(m, func(a *about) { a.way, a.measured = policy.Way{Tier: d.Tier, Hops: d.Hops, Delay: delay}, time.Now() })
	return to, nil
}

func (n *neighbourhood) indexOf(ctx context.Context, m *member) (got *index) {
	to, err := n.measure(ctx, m)
	if err == nil {
		_, err = n.ask(ctx, to, indexPath, nil, func(r io.Reader) (err error) { got, err = readIndex(r); return err })
	}
	switch before := n.roster.about(m).index; {
	case errors.Is(err, refusal(http.StatusTooManyRequests)):
		return before
	case err != nil:
		return nil
	case got.Filter == nil && before != nil:
		got.Filter = before.Filter
	}
	return got
}

// A snapshot is a member at one moment.
type snapshot struct {
	id ID
	about
}

// indexed returns the members whose indexes are here, the nearest first.
func (n *neighbourhood) indexed() (nearest []snapshot) {
	for _, m := range n.roster.all() {
		if a := n.roster.about(m); a.index != nil && n.Admits(m.id) {
			nearest = append(nearest, snapshot{m.id, a})
		}
	}
	sort.Slice(nearest, func(i, j int) bool { return nearest[i].way.Compare(nearest[j].way) < 0 })
	return nearest
}

// nextDoor returns whom to ask for a title before the lookup: the cell, where asking costs
// nothing, and the nearest neighbours whose indexes have it.
func (n *neighbourhood) nextDoor(key lookup.Key) (addrs []netip.AddrPort) {
	for _, mate := range n.cellMates() {
		addrs = append(addrs, mate.addr)
	}
	for _, a := range n.indexed() {
		if a.index.Filter.mayHold(key) {
			addrs = append(addrs, a.Addrs[0])
		}
	}
	return addrs[:min(len(addrs), maxProviders/2)]
}

// Turns returns, for each of a provider's titles, how many of the nearest neighbours that
// subscribe to it too come before this router in line for it. With fresh it asks them anew.
func (o *Overlay) Turns(ctx context.Context, push Push, titles []string, fresh bool) []int {
	turns := make([]int, len(titles))
	n, err := o.joined()
	if err != nil {
		return turns
	}
	maxAge := subscribersLife
	if fresh {
		maxAge = 0
	}
	n.renewNearest(ctx, maxAge)
	subscriber := func(id ID, budget int64) policy.Subscriber {
		return policy.Subscriber{ID: binary.BigEndian.Uint64(id[:]), Budget: budget}
	}
	var others []policy.Subscriber
	for _, a := range n.indexed() {
		if i := slices.IndexFunc(a.index.Pushes, func(s subscription) bool { return s.Feed == n.feedKey(push.URL) }); i >= 0 {
			others = append(others, subscriber(a.id, a.index.Pushes[i].Budget))
		}
	}
	for i, title := range titles {
		turns[i] = policy.Turn(n.secret.Short("spread", []byte(title)), subscriber(n.id, push.Budget), others)
	}
	return turns
}
