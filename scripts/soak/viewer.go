package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"
)

// views are counted over all viewers.
type views struct {
	whole, abandoned, broken atomic.Int64
	delivered                atomic.Int64 // bytes that came through an agent, and were right
}

// A viewer is a player on a home's device, with connections of its own.
type viewer struct {
	home      *home
	catalogue *catalogue
	views     *views
	transport *http.Transport
}

func (s *soak) newViewer(h *home) *viewer {
	return &viewer{h, s.catalogue, &s.views, h.Device.Transport()}
}

// browse watches at random. Replies may break off, but may not be wrong.
func (v *viewer) browse(ctx context.Context, d dice) error {
	defer v.transport.CloseIdleConnections()
	for ctx.Err() == nil {
		for _, w := range wishesFor(d, v.catalogue.choose(d)) {
			if !sleep(ctx, w.pause) {
				break
			}
			_, err := v.view(ctx, w)
			switch {
			case errors.Is(err, errBroken):
				v.views.broken.Add(1)
			case err != nil:
				return v.home.blame(err)
			case w.giveUp > 0:
				v.views.abandoned.Add(1)
			default:
				v.views.whole.Add(1)
			}
		}
	}
	return nil
}

// wishesFor is one sitting: a few seeks in a film, or a run of a stream's segments.
func wishesFor(d dice, t *title) (wishes []wish) {
	if t.playlist != "" {
		wishes = append(wishes, wish{title: t})
	}
	first := d.IntN(len(t.files))
	for i := range 1 + d.IntN(5) {
		f := t.files[(first+i)%len(t.files)]
		w := wish{title: t, file: f, pause: between(d, 0, 200*time.Millisecond)}
		if t.playlist == "" && !d.oneIn(8) || d.oneIn(6) {
			w.span, w.ifRange = randomSpan(d, f.least), d.oneIn(8)
		}
		if d.oneIn(3) {
			w.giveUp = between(d, 1, min(f.least, 4*mib))
		}
		wishes = append(wishes, w)
	}
	return wishes
}

func randomSpan(d dice, size int64) *span {
	start := d.Int64N(size)
	if d.oneIn(4) { // at the edge of a block
		start = min(max(start/mib*mib+between[int64](d, -1, 1), 0), size-1)
	}
	switch length := 1 + d.Int64N(pick(d, []int64{100, 256 * kib, 4 * mib})); d.IntN(8) {
	case 0:
		return &span{first: open, last: length}
	case 1, 2, 3:
		return &span{first: start, last: open}
	default:
		return &span{first: start, last: start + length - 1}
	}
}

// playAll plays every title from start to end, through the agent.
func (v *viewer) playAll(ctx context.Context) error {
	defer v.transport.CloseIdleConnections()
	for _, t := range v.catalogue.all() {
		if t.playlist != "" {
			if err := v.play(ctx, wish{title: t}); err != nil {
				return err
			}
		}
		for _, f := range t.files {
			if err := v.play(ctx, wish{title: t, file: f}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (v *viewer) play(ctx context.Context, w wish) error {
	r, err := v.view(ctx, w)
	// Part of an old version may still be fresh, and cannot be completed. That breaks one reply.
	if errors.Is(err, errBroken) && r.outdated {
		r, err = v.view(ctx, w)
	}
	if err == nil && !r.intercepted {
		err = fmt.Errorf("%s went past the agent", w)
	}
	if err != nil {
		return fmt.Errorf("with the faults lifted: %w", err)
	}
	return nil
}
