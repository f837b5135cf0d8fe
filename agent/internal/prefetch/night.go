package prefetch

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"rbhorst/agent/internal/origin"
	"rbhorst/cache"
	"rbhorst/feeds"
)

// Why a fetch is broken off.
var (
	errYield        = errors.New("the household is using the line")
	errWindowClosed = errors.New("the window has closed")
	errCapReached   = errors.New("a cap has been reached")
)

// An Event is a moment of a run: a title's progress, its end, or a pause.
type Event struct {
	Line
	Fetched bool   `json:"fetched,omitempty"`
	Error   string `json:"error,omitempty"`
	Waiting bool   `json:"waiting,omitempty"` // for the household to leave the line
}

// A Catch is a title that has been fetched to its end. A neighbour's guess has no feed.
type Catch struct {
	Title     cache.Title
	Feed      Feed
	FeedTitle string
	Post      feeds.Post
	LocalHost string // as in [cache.Job]
}

// A run carries out the plan, which it makes anew after every title.
type run struct {
	*Controller
	nightly bool // it ends with the window
	report  func(Event)
	gauge   *gauge
	tries   map[string]int
	wait    wait
}

// work returns when there is nothing left to fetch, or with why it had to stop.
func (c *Controller) work(ctx context.Context, nightly bool, report func(Event)) error {
	if err := c.fetching.take(ctx); err != nil {
		return err
	}
	defer c.fetching.free()
	defer c.activity.Store(int32(idle))
	r := &run{Controller: c, nightly: nightly, report: report, gauge: &gauge{delivered: c.env.Delivered}, tries: map[string]int{}}
	r.wait = r.beginWait()
	defer r.rest(ctx)
	for {
		st, err := r.next(ctx)
		if st == nil {
			return err
		}
		if err := r.fetch(ctx, *st); errors.Is(err, errYield) {
			c.activity.Store(int32(yielding))
			report(Event{Line: st.Line, Waiting: true})
			r.rest(ctx)
			r.awaitQuiet(ctx)
		}
	}
}

// interruption returns why the run cannot go on, or nil.
func (r *run) interruption(ctx context.Context) error {
	if r.nightly && !r.inWindow() {
		return errWindowClosed
	}
	return ctx.Err()
}

func (r *run) retries(url string) bool { return !r.nightly && r.tries[url] == 0 }

// isDue tries a title again if it was only larger than was thought.
func (r *run) isDue(st step) bool {
	const maxTries = 3
	return st.Action == Fetch && r.tries[st.URL] < maxTries
}

// next makes room for the best title that is missing, and returns it; or nil.
func (r *run) next(ctx context.Context) (*step, error) {
	steps, i, err := r.choose(ctx)
	if i < 0 {
		return nil, err
	}
	// The lowest go first, and only as far as this title needs: a later one may fail.
	over := r.heldOver(steps[i])
	for _, st := range slices.Backward(steps) {
		if st.Action == Drop && st.Predictor == steps[i].Predictor && st.payer() == steps[i].payer() && over > 0 {
			r.drop(st)
			over -= st.Stored
		}
	}
	return &steps[i], nil
}

// heldOver returns by how much a title would take its predictor over its budget.
func (r *run) heldOver(st step) (over int64) {
	size := r.env.Cache.Status().Limit
	_ = r.look(func(s *state) {
		over = s.waiting(st.Predictor, st.payer()) + max(st.Size-st.Stored, 0) - s.purse(r.config.Load(), st.Predictor, st.payer(), size).budget
	})
	return over
}

func (c *Controller) job(s *state, st step) cache.Job {
	job := cache.Job{URL: st.URL, Taste: s.Log.taste(c.config.Load().MaxHeight), MaxSize: st.maxSize, Unhurried: true}
	if f := s.Feeds[st.Feed]; f != nil && !f.Outside {
		job.LocalHost = origin.ReachOf(st.feed.URL).Host
	}
	return job
}

// fetch gets one title, and records what came of that.
func (r *run) fetch(ctx context.Context, st step) error {
	var job cache.Job
	if err := r.look(func(s *state) { job = r.job(s, st) }); err != nil {
		return err
	}
	r.activity.Store(int32(fetching))
	fetchCtx, stop := context.WithCancelCause(ctx)
	guarded := make(chan struct{})
	go func() { defer close(guarded); stop(r.guard(fetchCtx)) }()
	job.Took = func(n int64) error { return r.took(fetchCtx, n) }
	job.Progress = func(stored, total int64) {
		line := st.Line
		line.Stored, line.Size = stored, total
		r.report(Event{Line: line})
	}
	title, err := r.env.Cache.Fetch(fetchCtx, job)
	if err != nil && fetchCtx.Err() != nil {
		err = context.Cause(fetchCtx)
	}
	stop(nil)
	<-guarded

	interrupted := err != nil && (ctx.Err() != nil || errors.Is(err, errYield) || errors.Is(err, errWindowClosed))
	var failure error
	catch := Catch{Title: title, Feed: st.feed, LocalHost: job.LocalHost, Post: *cmp.Or(st.post, &feeds.Post{Title: st.Title})}
	_ = r.change(func(s *state) {
		failure = s.fetched(st, title, err, interrupted)
		if f := s.Feeds[st.Feed]; f != nil {
			catch.FeedTitle = f.Title
		}
	})
	if r.save(); err == nil && title.Stored > 0 {
		r.env.Fetched(ctx, catch)
	}
	if !interrupted {
		r.tries[st.URL]++
	}
	if st.Stored = title.Stored; err == nil {
		st.Action, st.Size = Keep, title.Stored
		r.report(Event{Line: st.Line, Fetched: true})
	} else if failure != nil {
		st.Action = Refused
		r.report(Event{Line: st.Line, Error: failure.Error()})
	}
	return err
}

// fetched records a fetch, and returns its error if that was the title's own fault.
func (s *state) fetched(st step, title cache.Title, err error, interrupted bool) error {
	r := s.record(st.URL)
	s.countFetched(r, st.Predictor, title.Brought)
	if r.Stage == done { // it was watched meanwhile
		return nil
	}
	r.Predictor, r.Feed, r.Title = st.Predictor, st.Feed, st.Title
	if title.Stored > 0 {
		if r.Stage == absent || err == nil {
			r.Since = s.Now
		}
		r.Stage, r.Name, r.Stored, r.Brought = partial, title.Name, title.Stored, min(r.Brought+title.Brought, title.Stored)
		if title.Files == 0 && title.Size > 0 {
			r.Size = title.Size
		}
		if it := s.itemOf(&st.candidate); it != nil {
			it.Tried = st.URL
			s.logOffer(&st.candidate) // the router will see its own copy being played
		}
	}
	tooLarge, isTooLarge := errors.AsType[cache.SizeError](err)
	switch {
	case err == nil && title.Stored == 0:
		s.settle(r, false, "it is empty")
	case err == nil:
		r.Stage, r.Size, r.Failures, r.Note = stored, title.Stored, 0, ""
	case isTooLarge:
		r.Size = max(tooLarge.AtLeast, title.Size)
	case !interrupted && !errors.Is(err, errCapReached):
		s.failed(r, err)
		return err
	}
	return nil
}

// keepNights fetches whenever the window is open and the plan may have changed.
func (c *Controller) keepNights(ctx context.Context) {
	var open bool
	for due := time.Now(); ctx.Err() == nil; {
		opens := !open
		if open = c.inWindow() && c.open() == nil; open && opens {
			c.beginNight(ctx)
		}
		if open && (opens || c.replanned.Swap(false) || !time.Now().Before(due)) {
			_ = c.work(ctx, true, func(Event) {}) // it is tried again
			due = time.Now().Add(firstRetry)
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Second): // a timer for the window would miss a clock that jumps
		}
	}
}

// beginNight has the feeds read, and waits a moment for that: the best title should
// come first, but one slow server must not hold up the night.
func (c *Controller) beginNight(ctx context.Context) {
	const patience = 3 * time.Second
	for _, name := range c.storedTitles() {
		_ = c.env.Cache.Keep(name) // one that has gone shows in the review
	}
	planned := make(chan struct{})
	timeout := time.After(patience)
	select {
	case c.planNow <- planned:
	case <-ctx.Done():
	case <-timeout:
		return
	}
	select {
	case <-planned:
	case <-ctx.Done():
	case <-timeout:
	}
}
