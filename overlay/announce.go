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
	// Sweeps for newcomers come sooner, within this many bytes a second on average.
	sweepBudget = 100
	sweepCredit = 128 << 10
	// sweepSettle lets newcomers that arrive together share a sweep.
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

// sweep announces every title again, twice a day and when there are nodes that
// may have none of them.
func (n *neighbourhood) sweep(ctx context.Context) {
	pace := rate.NewLimiter(sweepPace, 2*sweepPace)
	credit, last := float64(sweepCredit), time.Now()
	for n.wakeSweep.await(ctx, sweepEvery-time.Since(last)) && sleep(ctx, sweepSettle) {
		credit, last = min(sweepCredit, credit+sweepBudget*time.Since(last).Seconds()), time.Now()
		cost, _ := n.node.Announce(ctx, n.catalog.keys(), pace)
		credit = max(credit-float64(cost), -sweepBudget*sweepEvery.Seconds())
		if credit < 0 {
			sleep(ctx, time.Duration(-credit/sweepBudget)*time.Second-time.Since(last))
		}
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
