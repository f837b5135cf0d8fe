package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"rbhorst/scripts/lab"
)

// originSpeed is each reply's, in bytes a second. Neighbours must beat it to be used.
const originSpeed = 3 * mib

// A habit is a way to misbehave. While it is on, it spoils half of the replies that it can.
type habit struct {
	on     atomic.Bool
	struck atomic.Int64
}

// An origin serves the catalogue. However it misbehaves, it never lies about a byte.
type origin struct {
	catalogue *catalogue

	cuts, stalls, fails, ignoresRanges habit
	quick                              atomic.Bool

	mu   sync.Mutex
	dice dice
}

// A plot is what will go wrong with one reply.
type plot struct {
	cut, fail, ignoreRange bool
	stall                  time.Duration
	after                  int64 // the bytes before the stall and the cut
}

func (o *origin) plot() (p plot) {
	o.mu.Lock()
	defer o.mu.Unlock()
	strikes := func(h *habit) bool { return h.on.Load() && o.dice.oneIn(2) }
	p.cut, p.fail, p.ignoreRange = strikes(&o.cuts), strikes(&o.fails), strikes(&o.ignoresRanges)
	if strikes(&o.stalls) {
		p.stall = between(o.dice, time.Second, 6*time.Second) // on both sides of the cache's patience
	}
	if !o.dice.oneIn(4) {
		p.after = o.dice.Int64N(pick(o.dice, []int64{64 * kib, 2 * mib}))
	}
	return p
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p := o.plot()
	if p.fail {
		o.fails.struck.Add(1)
		http.Error(w, "try later", http.StatusServiceUnavailable)
		return
	}
	if p.ignoreRange && r.Header["Range"] != nil {
		o.ignoresRanges.struck.Add(1)
		r.Header.Del("Range")
	}
	var handler http.Handler = http.HandlerFunc(o.serve)
	if !o.quick.Load() {
		handler = lab.SlowForDevices(handler, originSpeed)
	}
	handler.ServeHTTP(&spoiler{w, r.Context(), o, p}, r)
}

func (o *origin) serve(w http.ResponseWriter, r *http.Request) {
	switch t, f := o.catalogue.find(r.URL.Path); {
	case f != nil:
		w.Header().Set("Content-Type", f.mediaType)
		w.Header().Set("Cache-Control", fmt.Sprint("max-age=", f.maxAge))
		f.current().ServeHTTP(w, r)
	case t != nil:
		w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Etag", `"playlist"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(t.playlist))
	case r.URL.Path == feedPath:
		o.catalogue.feed.ServeHTTP(w, r)
	default:
		http.NotFound(w, r)
	}
}

// A spoiler stalls or cuts a reply where its plot says.
type spoiler struct {
	http.ResponseWriter
	ctx    context.Context
	origin *origin
	plot
}

func (s *spoiler) Write(p []byte) (int, error) {
	if s.after >= int64(len(p)) || !s.cut && s.stall == 0 {
		s.after -= int64(len(p))
		return s.ResponseWriter.Write(p)
	}
	n := 0
	if s.after > 0 { // otherwise not even the head is sent
		var err error
		if n, err = s.ResponseWriter.Write(p[:s.after]); err != nil {
			return n, err
		}
		_ = http.NewResponseController(s.ResponseWriter).Flush() // the next write fails too
	}
	if s.stall > 0 {
		s.origin.stalls.struck.Add(1)
		for end := time.Now().Add(s.stall); time.Now().Before(end) && !s.origin.quick.Load(); {
			if !sleep(s.ctx, 100*time.Millisecond) {
				return n, s.ctx.Err()
			}
		}
		s.stall = 0
	}
	if s.cut && !s.origin.quick.Load() {
		s.origin.cuts.struck.Add(1)
		panic(http.ErrAbortHandler)
	}
	s.cut = false
	rest, err := s.ResponseWriter.Write(p[n:])
	return n + rest, err
}
