package overlay

import (
	"context"
	"math"
	"net/netip"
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
func (n *neighbourhood) govern(ctx context.Context) {
	u := n.uploads
	for u.asked.await(ctx, math.MaxInt64) {
		last := n.readLine()
		for watching := true; watching && sleep(ctx, sampleEvery); {
			now := n.readLine()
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
	queued              int64
	delay               time.Duration
}

func (n *neighbourhood) readLine() (r reading) {
	r.delay, r.ownBefore, r.queued = n.uploads.queueDelay(), n.uploads.ownBytes(), int64(n.port.Queued())
	r.bytes, r.packets = n.Network.Sent()
	r.ownAfter, r.at = n.uploads.ownBytes(), time.Now()
	return r
}

// since counts as ours whatever may have been. Otherwise a busy processor, which stretches a
// reading, would make a fast upload pass for the household's.
func (r reading) since(last reading) pace.Sample {
	return pace.Sample{
		Took: r.at.Sub(last.at), Bytes: r.bytes - last.bytes, Packets: r.packets - last.packets,
		Own: r.ownAfter - last.ownBefore, Queued: r.queued, Delay: r.delay,
	}
}

// countSent is the port's meter. quic-go's own count will not do: on a busy processor it runs
// a whole sample ahead of the line, and the bytes would then pass for the household's.
func (u *uploads) countSent(to netip.AddrPort, bytes int) {
	if bytes <= pace.PerPacket {
		return // an acknowledgement, which the governor allows for already
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if !slices.ContainsFunc(u.askers, func(a *asker) bool { return a.ownLink && a.addr.Addr() == to.Addr() }) {
		u.own += int64(bytes)
	}
}

func (u *uploads) ownBytes() int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.own
}

// queueDelay is that of the uploads that have sent over the line since it was last called.
func (u *uploads) queueDelay() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	var delays []time.Duration
	for _, a := range u.askers {
		stats := a.conn.ConnectionStats()
		if !a.ownLink && stats.BytesSent-a.sampled >= limitedWrite/4 {
			delays = append(delays, stats.SmoothedRTT-stats.MinRTT)
		}
		a.sampled = stats.BytesSent
	}
	if delays == nil {
		return 0
	}
	return slices.Min(delays) // a queue on our own line delays them all
}
