// Package pace keeps uploads to neighbours out of the household's way. QUIC's own
// congestion control would take an equal share of the line, and fill its queue.
package pace

import (
	"math"
	"time"
)

const (
	// Floor is the speed, in bytes a second, that uploads back off to.
	Floor = 16 << 10

	// The household counts as sending above this many bytes a second, once it is
	// burst bytes ahead of that: a video call does at once, a page request never.
	quiet = 24 << 10
	burst = 48 << 10
	// A tunnel or a driver may hold up to hidden of our bytes that the kernel no longer lists
	// as queued, and the line has yet to count. Up to unseen of them need not show as delay.
	hidden = 128 << 10
	unseen = 32 << 10
	// lag is how long a busy processor may keep them from the line, which a fast upload feels.
	lag = 5 * time.Millisecond
	// PerPacket bytes of each packet are not held against anyone. They cover headers, and
	// the acknowledgements of a download.
	PerPacket = 100
	// Our own packets have at most ownHeader bytes around at most ownPayload. Allowed
	// any more, a fast upload would hide a video call.
	ownHeader  = 70
	ownPayload = 1452
	// holdOff is how long uploads stay down after the household has finished.
	holdOff = 3 * time.Second

	// targetDelay is how long a queue uploads may cause, as in LEDBAT (RFC 6817).
	targetDelay = 100 * time.Millisecond
	// A shorter queue can still starve the household, which then never shows as
	// sending. So one that has stood for this long is left to drain for a sample.
	standingDelay = 15 * time.Millisecond
	standingFor   = time.Second
)

// A Sample is what happened in a short while.
type Sample struct {
	Took           time.Duration
	Bytes, Packets int64         // that left by the line, anyone's
	Own            int64         // of those, the payload of uploads
	Queued         int64         // at least as many of ours as the kernel holds at the end
	Delay          time.Duration // the least that any upload's round trip has grown by
}

// A Governor decides the speed of uploads. The zero value is ready.
type Governor struct {
	excess   float64 // of the household's bytes over quiet
	yielding time.Duration
	limit    float64 // by the delay; zero for none
	standing time.Duration
	draining float64 // the speed for the next sample alone; zero for none
}

// Yielding reports whether the household is sending.
func (g *Governor) Yielding() bool { return g.yielding > 0 }

// Limit returns the speed for uploads, in bytes a second. It may be infinite.
func (g *Governor) Limit() float64 {
	switch {
	case g.Yielding():
		return Floor
	case g.draining > 0:
		return g.draining
	case g.limit == 0:
		return math.Inf(1)
	}
	return g.limit
}

// Observe takes the next sample.
func (g *Governor) Observe(s Sample) {
	ownPackets, speed := min(s.Packets, s.Own/ownPayload), float64(s.Own)/s.Took.Seconds()
	household := float64(s.Bytes - PerPacket*(s.Packets-ownPackets) - ownHeader*ownPackets - s.Own)
	g.excess = g.excess + household - quiet*s.Took.Seconds()
	// Credit is for our own queue alone; a silent household earns none.
	credit := max(float64(s.Queued), min(hidden, float64(2*s.Own), unseen+2*speed*(s.Delay+lag).Seconds()))
	g.excess = max(g.excess, -credit)
	if g.yielding -= s.Took; g.excess > burst {
		g.yielding, g.excess = holdOff, burst
	}
	g.yielding = max(g.yielding, 0)
	g.followQueue(s, speed)
}

func (g *Governor) followQueue(s Sample, speed float64) {
	if g.draining > 0 {
		g.draining = 0
		return // this sample says nothing of what the line can carry
	}
	if g.standing += s.Took; s.Delay < standingDelay || s.Delay > targetDelay {
		g.standing = 0
	} else if g.standing >= standingFor {
		g.standing, g.draining = 0, max(Floor, speed/2)
	}

	switch {
	case s.Delay > targetDelay:
		g.limit = max(Floor, 0.85*speed)
	case g.limit > 4*speed:
		g.limit = 0 // it no longer limits anything
	default:
		g.limit *= 1.05
	}
}
