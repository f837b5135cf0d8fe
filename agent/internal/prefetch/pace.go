package prefetch

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	sampleEvery = 250 * time.Millisecond
	// The household is using the line if it gets this much in two samples: 256 kbit/s,
	// which is more than idle phones take and less than any video.
	busyBytes = 16 << 10
	// quietFor outlasts a player's pause between segments.
	quietFor = 10 * time.Second
	// ackShare is the most that a download's acknowledgements add to what the router
	// sends, where one device is both its line and its LAN.
	ackShare = 16

	rateBurst = 64 << 10
)

// A gauge tells whether the household is using the line.
type gauge struct {
	delivered func() int64
	own       atomic.Int64 // bytes that the run has taken

	samples [2]sample // the older first
	taken   time.Time
}

type sample struct{ delivered, own int64 }

func (g *gauge) read() sample { return sample{g.delivered(), g.own.Load()} }

// busy waits for the next sample. It is false if ctx ends first.
func (g *gauge) busy(ctx context.Context) bool {
	// The samples go on from one title to the next, or short titles would never yield.
	if time.Since(g.taken) > 4*sampleEvery {
		now := g.read()
		g.samples, g.taken = [2]sample{now, now}, time.Now()
	}
	select {
	case <-ctx.Done():
		return false
	case <-time.After(time.Until(g.taken.Add(sampleEvery))):
	}
	before, now := g.samples[0], g.read()
	g.samples, g.taken = [2]sample{g.samples[1], now}, time.Now()
	return now.delivered-before.delivered-(now.own-before.own)/ackShare > busyBytes
}

// guard returns why a fetch must stop, once it must. To yield it is broken off, for a
// connection that is merely not read goes on filling its buffer.
func (r *run) guard(ctx context.Context) error {
	for {
		if r.gauge.busy(ctx) && r.config.Load().Yield {
			return errYield
		}
		if err := r.interruption(ctx); err != nil {
			return err
		}
	}
}

func (r *run) awaitQuiet(ctx context.Context) {
	for lastBusy := time.Now(); time.Since(lastBusy) < quietFor && r.config.Load().Yield && r.interruption(ctx) == nil; {
		if r.gauge.busy(ctx) {
			lastBusy = time.Now()
		}
	}
}

// took counts bytes towards the caps, and waits as long as the rate demands.
func (r *run) took(ctx context.Context, n int64) error {
	r.gauge.own.Add(n)
	config := r.config.Load()
	var left int64
	if err := r.change(func(s *state) {
		left, _ = s.capLeft(config)
		s.Night.Bytes, s.Month.Bytes = s.Night.Bytes+n, s.Month.Bytes+n
	}); err != nil {
		return err
	}
	if n > left {
		return errCapReached
	}
	r.limiter.SetLimit(rate.Limit(config.Rate))
	for ; n > 0 && config.Rate > 0; n -= rateBurst {
		if err := r.limiter.WaitN(ctx, int(min(n, rateBurst))); err != nil {
			return err
		}
	}
	return nil
}
