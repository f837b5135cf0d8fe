package overlay

import (
	"context"
	"os"
	"time"

	"golang.org/x/time/rate"

	"rbhorst/cache"
	"rbhorst/overlay/internal/lookup"
)

const (
	// sweepEvery lets a record outlive one missed sweep.
	sweepEvery = (lookup.RecordLife - time.Hour) / 2
	// Sweeps that come sooner keep to this many bytes a second on average, and so
	// do briefings.
	budget = 50
	credit = 1 << 20
	// sweepSettle lets causes that come together share a sweep.
	sweepSettle = 500 * time.Millisecond

	// In packets a second.
	sweepPace = 20
	freshPace = 80
)

func (n *neighbourhood) keyOf(name cache.Name) lookup.Key {
	return lookup.Key(n.secret.Short("title", name[:]))
}

// Announce implements [cache.Neighbourhood].
func (n *neighbourhood) Announce(name cache.Name) {
	n.catalog.add(title{n.keyOf(name), name, n.Now().Unix()})
}

// Holds implements [lookup.Host].
func (n *neighbourhood) Holds(key lookup.Key) bool {
	_, held := n.catalog.name(key)
	return held
}

// announceNew announces titles as they are cached.
func (n *neighbourhood) announceNew(ctx context.Context) {
	pace := rate.NewLimiter(freshPace, 2*freshPace)
	for n.catalog.wake.await(ctx, sweepEvery) {
		if _, kept := n.node.Announce(ctx, n.catalog.takeFresh(), pace); !kept {
			n.wakeSweep.ring()
		}
	}
}

// briefNewcomers makes nodes of the members that come up, which have no records.
func (n *neighbourhood) briefNewcomers(ctx context.Context) {
	pace, allowance := rate.NewLimiter(sweepPace, 2*sweepPace), newAllowance()
	for {
		select {
		case <-ctx.Done():
			return
		case addr := <-n.newcomers:
			first := n.node.Size() == 0
			if n.catalog.size() > 0 && allowance.owed() == 0 {
				allowance.spend(n.node.Brief(ctx, addr, n.catalog.keys(), pace))
			} else {
				n.node.Add(ctx, addr)
			}
			if first {
				n.wakeUpkeep.ring()
			}
		}
	}
}

// An allowance is bytes that may be spent first and saved up for afterwards.
type allowance struct{ *rate.Limiter }

func newAllowance() allowance { return allowance{rate.NewLimiter(budget, credit)} }

func (a allowance) spend(bytes int) {
	for ; bytes > 0; bytes -= credit {
		a.ReserveN(time.Now(), min(bytes, credit))
	}
}

func (a allowance) owed() time.Duration {
	return time.Duration(max(-a.Tokens(), 0)/budget) * time.Second
}

// sweep announces every title again: twice a day, and sooner if the records may be
// missing or wrong.
func (n *neighbourhood) sweep(ctx context.Context) {
	pace, allowance := rate.NewLimiter(sweepPace, 2*sweepPace), newAllowance()
	for due := time.Now().Add(sweepEvery); n.wakeSweep.await(ctx, time.Until(due)); {
		if !sleep(ctx, max(sweepSettle, min(allowance.owed(), time.Until(due)))) {
			return
		}
		if !time.Now().Before(due) {
			allowance = newAllowance() // what is owed is for one period only
		}
		due = time.Now().Add(sweepEvery)
		cost, _ := n.node.Announce(ctx, n.catalog.keys(), pace)
		allowance.spend(cost)
	}
}

// review reads the whole cache, to drop what banned routers signed and to make
// the catalog anew: twice a day, when asked, and when the disk changes.
func (n *neighbourhood) review(ctx context.Context) {
	var reviewed *os.Root
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for due := time.Now(); ; {
		if folder, _ := n.Cache.Folder(); folder != reviewed || !time.Now().Before(due) {
			reviewed, due = folder, time.Now().Add(sweepEvery)
			if n.readCatalog(ctx) != nil {
				due = time.Now().Add(time.Minute)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-n.wakeReview:
			due = time.Now()
		case <-tick.C:
		}
	}
}

func (n *neighbourhood) readCatalog(ctx context.Context) error {
	var found []title
	began := n.Now().Unix()
	banned := func(signer cache.Signer) bool { return n.Standing(signer) == cache.Banned }
	err := n.Cache.Review(ctx, banned, func(name cache.Name, used time.Time) {
		if found = append(found, title{n.keyOf(name), name, used.Unix()}); len(found) == maxTitles*5/4 {
			found = latest(found)
		}
	})
	if err == nil {
		n.catalog.replace(found, began)
		n.wakeSweep.ring()
	}
	return err
}
