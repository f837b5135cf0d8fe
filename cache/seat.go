package cache

import (
	"context"
	"slices"
	"time"

	"rbhorst/cache/internal/store"
)

const (
	// patience is the longest that a viewer waits for a neighbour's next bytes, and
	// the most that it lets one fall behind. It leaves the origin half a second.
	patience = time.Second
	// The origin keeps a viewer this long, or to the end of the block, to show its speed.
	originTrial = 300 * time.Millisecond

	// Together, neighbours must deliver half of the origin's speed. In bytes a
	// second, it is taken to be assumedSpeed until it is measured, and half of
	// topSpeed is enough for any video.
	assumedSpeed = 1 << 20
	topSpeed     = 7 << 20

	// A fetch in no hurry stays with neighbours that deliver this speed together,
	// and lets them run only so far ahead of its own pace.
	unhurriedSpeed = 48 << 10
	unhurriedAhead = 4 << 20
)

// A seat is a viewer's place in a swarm.
type seat struct {
	swarm      *swarm
	asker      *Request // to repeat for a spot check; nil if the origin is down
	needs      Standing // of a signer
	originDown bool
	unhurried  bool

	// Guarded by the swarm's lock.
	rest       Span
	slack      time.Duration // how much longer it will wait
	trialAt    int64
	trialUntil time.Time
	letDown    bool // it has been sent nothing since it gave up on a neighbour

	heldBack bool // it has waited for the origin's digest
}

func (s *swarm) seat(v *viewer) *seat {
	seat := &seat{swarm: s, needs: Checked, originDown: v.standIn != nil, unhurried: v.unhurried, rest: v.rest}
	seat.slack = seat.patience()
	if seat.originDown || s.object.Entry().Rescued || v.Scheme == "https" && !s.hasDigest {
		seat.needs = Trusted
	}
	if !seat.originDown {
		asker := *v.Request
		asker.Header, asker.Origin = v.Header.Clone(), nil
		seat.asker = &asker
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if v.fill != nil && s.originTime < originTrial && s.originBytes < minWorthAsking {
		seat.beginTrial(s.object.StoredUntil(v.rest))
	}
	if seat.originDown {
		s.enlist(v.standIn)
	}
	s.seats = append(s.seats, seat)
	return seat
}

func (seat *seat) leave() {
	s := seat.swarm
	s.startDigestCheck()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seats, s.vacated = slices.DeleteFunc(s.seats, seat.is), time.Now()
	if s.plan(); len(s.seats) == 0 {
		s.settleAccounts()
	}
}

func (seat *seat) is(other *seat) bool { return seat == other }

func (seat *seat) patience() time.Duration {
	if seat.unhurried {
		return claimSilence
	}
	return patience
}

// window ends with a block, as claims do.
func (seat *seat) window() Span {
	ahead := int64(readAhead)
	if seat.unhurried {
		ahead = unhurriedAhead
	}
	return Span{Start: seat.rest.Start, End: min(seat.rest.End, seat.rest.Start-seat.rest.Start%store.BlockSize+ahead)}
}

func (seat *seat) beginTrial(at int64) {
	seat.trialAt, seat.trialUntil = at, time.Now().Add(originTrial)
}

func (seat *seat) triesOrigin(block Span) bool {
	return block.Start <= seat.trialAt && seat.trialAt < block.End && time.Now().Before(seat.trialUntil)
}

// awaitNeighbours waits if a neighbour is about to bring v's next byte, and
// reports whether it has. A fill that v follows stays open meanwhile, so the
// origin can go on at once if the first neighbour fails.
func (v *viewer) awaitNeighbours() bool {
	seat, s := v.seat, v.seat.swarm
	changed, limit := seat.next(v)
	if changed == nil {
		return false
	}
	began, timer := time.Now(), time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-changed:
	case <-timer.C:
	case <-v.ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	seat.slack -= time.Since(began)
	return true
}

// awaitDigest gives the check a moment, once, for a file that fails it should not
// arrive as if it were whole.
func (seat *seat) awaitDigest(ctx context.Context) {
	if !seat.heldBack && seat.swarm.startDigestCheck() {
		seat.heldBack = true
		ctx, cancel := context.WithTimeout(ctx, patience/2)
		defer cancel()
		seat.swarm.digestHolds(ctx)
	}
}

// next moves the seat to where v is, and returns what v should wait for, and how
// long. A neighbour whom v has waited for long enough is dismissed.
func (seat *seat) next(v *viewer) (changed <-chan struct{}, limit time.Duration) {
	s := seat.swarm
	s.mu.Lock()
	defer s.mu.Unlock()
	missing := v.firstGap() == v.rest.Start // under the lock, or a wake could be missed
	seat.slack = min(seat.patience(), seat.slack+seat.allowance(v.rest.Start-seat.rest.Start))
	seat.letDown = seat.letDown && seat.rest.Start == v.rest.Start
	if seat.rest = v.rest; v.alone {
		seat.rest.End = seat.rest.Start
	}
	if !missing || v.alone {
		return nil, 0
	}
	s.plan()
	c := s.claims[s.object.BlockAround(v.rest.Start).Start]
	switch {
	case c != nil && seat.originDown:
		return s.changed, claimSilence
	case c == nil || c.rest.End <= v.rest.Start || seat.letDown:
		return nil, 0
	case c.rest.Start+minRun < v.rest.Start:
		return nil, 0 // it has yet to catch up
	}
	switch limit = min(seat.slack, seat.patience()-time.Since(c.heard)); {
	case limit > 0 && v.fetching && s.ctx.Err() == nil:
		// A fetch only counts the bytes, so it need not wake for each write. In a stopped
		// swarm every claim has ended, and waiting on that would spin until it is withdrawn.
		return c.ended, min(limit, planEvery)
	case limit > 0:
		return s.changed, limit
	}
	s.dismiss(c.helper)
	seat.slack, seat.letDown = seat.patience(), true
	seat.beginTrial(v.rest.Start)
	return nil, 0
}

// allowance returns how long a viewer may wait for n bytes. Claims may share one
// bottleneck, so each owes only its part of the speed.
func (seat *seat) allowance(n int64) time.Duration {
	s, speed := seat.swarm, float64(assumedSpeed)
	if seat.unhurried {
		speed = 2 * unhurriedSpeed
	} else if s.originTime >= originTrial/2 || s.originBytes >= minRun {
		speed = min(topSpeed, float64(s.originBytes+1)/s.originTime.Seconds())
	}
	seconds := 2 * float64(n) * float64(max(len(s.claims), 1)) / speed
	return time.Duration(min(seconds, seat.patience().Seconds()) * float64(time.Second))
}
