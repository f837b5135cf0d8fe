package overlay

import (
	"context"
	"math"
	"slices"
	"time"

	"rbhorst/overlay/internal/pace"
)

const (
	sampleEvery = 250 * time.Millisecond
	// The line is watched for this long after a neighbour last asked for something.
	watchFor = time.Minute
)

// govern watches the line for as long as neighbours keep asking.
func (u *uploads) govern(ctx context.Context) {
	for u.asked.await(ctx, math.MaxInt64) {
		last := u.readLine()
		for watching := true; watching && sleep(ctx, sampleEvery); {
			now := u.readLine()
			sample := now.since(last)
			last = now

			u.mu.Lock()
			if watching = u.running > 0 || time.Since(u.lastAsked) < watchFor; watching {
				u.governor.Observe(sample)
			} else {
				u.governor = pace.Governor{}
			}
			u.applyLimit()
			u.mu.Unlock()
		}
	}
}

// A reading is the line's counters. They cannot be read at one moment with our own, so those
// are read before and after.
type reading struct {
	at                  time.Time
	bytes, packets      int64
	ownBefore, ownAfter int64
	delay               time.Duration
}

func (u *uploads) readLine() (r reading) {
	r.ownBefore, r.delay = u.ownTraffic()
	r.bytes, r.packets = u.env.Network.Sent()
	r.ownAfter, _ = u.ownTraffic()
	r.at = time.Now()
	return r
}

// since counts as ours whatever may have been. Otherwise a busy processor, which stretches a
// reading, would make a fast upload pass for the household's.
func (r reading) since(last reading) pace.Sample {
	return pace.Sample{
		Took: r.at.Sub(last.at), Bytes: r.bytes - last.bytes, Packets: r.packets - last.packets,
		Own: r.ownAfter - last.ownBefore, Delay: r.delay,
	}
}

// ownTraffic returns all that uploads have put on the line, and the delay of those that have
// sent since it was last called.
func (u *uploads) ownTraffic() (bytes int64, delay time.Duration) {
	u.mu.Lock()
	defer u.mu.Unlock()
	var delays []time.Duration
	for _, a := range u.askers {
		sent := a.newlySent()
		if u.own += sent; sent >= limitedWrite/4 {
			stats := a.conn.ConnectionStats()
			delays = append(delays, stats.SmoothedRTT-stats.MinRTT)
		}
	}
	if delays != nil {
		delay = slices.Min(delays) // a queue on our own line delays them all
	}
	return u.own, delay
}

func (a *asker) newlySent() int64 {
	before := a.counted
	if a.counted = a.conn.ConnectionStats().BytesSent; a.ownLink {
		return 0
	}
	return int64(a.counted - before)
}
