// Package prefetch is the controller: it fetches at night what the household is likely
// to watch.
//
// Each hour it reads the feeds (polling.go) and, daily, the neighbours' lists
// (neighbours.go). The predictors score what they offer (candidates.go), and a plan
// gives out the budgets (plan.go). In the window a run carries that out (night.go),
// at the pace that the owner and the household allow (pace.go). What is then watched,
// or not, goes into the next plan (viewing.go, records.go).
//
// Neighbours share the work: a provider's titles are spread over them (push.go), and a cell
// fetches each title once (cell.go). The viewing log also decides what a full cache keeps
// (insertion.go).
package prefetch

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"rbhorst/agent/internal/origin"
	"rbhorst/agent/predict"
	"rbhorst/cache"
	"rbhorst/cache/durable"
	"rbhorst/feeds"
	"rbhorst/overlay"
)

const (
	planEvery = time.Hour
	// maxUnnoted is how many views may wait for the disk.
	maxUnnoted = 64
)

var errNoClock = errors.New("the router's clock has not been set: prefetching begins when it is")

// A Cache is a [cache.Cache] whose jobs are given their way to the origins.
type Cache interface {
	Fetch(context.Context, cache.Job) (cache.Title, error)
	Measure(context.Context, cache.Job) (int64, error)
	Holds(cache.Name) (bool, error)
	Keep(cache.Name) error
	Drop(cache.Name) error
	Demote(name cache.Name, demote bool)
	Publishes(url string, noSecret bool) bool
	Folder() (*os.Root, error)
	Status() cache.Status
}

// Cooperation is the neighbours who share the work, as [overlay.Overlay] gives them.
type Cooperation interface {
	Turns(ctx context.Context, push overlay.Push, titles []string, fresh bool) []int
	Confer(context.Context, overlay.Wishes) overlay.Outlook
}

// Environment is what the controller needs of the world.
type Environment struct {
	Cache         Cache
	Neighbourhood Neighbourhood
	Cooperation   Cooperation
	Open          func(Feed, *origin.Reach) feeds.Source
	// Delivered returns how many bytes the household's devices have been sent.
	Delivered func() int64
	// Fetched is told of each title, before the next is begun.
	Fetched func(context.Context, Catch)

	Now   func() time.Time
	Zone  func() *time.Location
	Built time.Time // a clock before this has not been set
	Log   *slog.Logger
}

// A Controller is safe for concurrent use.
type Controller struct {
	env    Environment
	config atomic.Pointer[Config]
	zone   atomic.Pointer[time.Location]

	views      chan cache.View
	configured chan struct{}
	planNow    chan chan<- struct{} // each is closed when the plan is made
	replanned  atomic.Bool          // since a run last looked
	activity   atomic.Int32

	polling  turn
	sources  map[string]opened // guarded by polling
	fetching turn
	limiter  *rate.Limiter

	disk sync.Mutex // held to read or write the state's file; taken before mu

	mu     sync.Mutex // never held while the disk is waited for
	state  *state     // nil until it is read
	folder *os.Root   // that it was read from
	ticked time.Time  // when its time was last advanced
	dirty  bool
}

// A turn is a lock whose wait can be given up.
type turn chan struct{}

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) free() { <-t }

// New returns a controller that does nothing until it is configured and run.
func New(env Environment) *Controller {
	c := &Controller{
		env: env, views: make(chan cache.View, maxUnnoted), configured: make(chan struct{}, 1), planNow: make(chan chan<- struct{}),
		polling: make(turn, 1), fetching: make(turn, 1), sources: map[string]opened{}, limiter: rate.NewLimiter(rate.Inf, rateBurst),
	}
	c.Configure(Defaults())
	return c
}

// Configure replaces the configuration.
func (c *Controller) Configure(config Config) {
	c.config.Store(&config)
	c.zone.Store(c.env.Zone())
	select {
	case c.configured <- struct{}{}:
	default:
	}
}

// Viewed implements [cache.Environment.Viewed].
func (c *Controller) Viewed(v cache.View) {
	select {
	case c.views <- v:
	default: // the disk hangs
	}
}

// Run plans, fetches and learns until ctx ends.
func (c *Controller) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Go(func() { c.keepPlanned(ctx) })
	loops.Go(func() { c.keepNights(ctx) })
	loops.Go(func() { c.keepLog(ctx) })
	loops.Wait()
	if c.config.Load().logs() {
		_ = c.change(func(*state) {}) // for its time
	}
	c.save()
}

func (c *Controller) keepPlanned(ctx context.Context) {
	const retry = time.Minute // for a disk, a clock or a line that comes late after a boot
	for wait, first := planEvery, true; ; {
		var planned chan<- struct{}
		select {
		case <-ctx.Done():
			return
		case planned = <-c.planNow:
		case <-c.configured:
		case <-time.After(wait):
		}
		c.zone.Store(c.env.Zone())
		config := c.config.Load()
		switch wait = planEvery; {
		case !config.used():
		case c.refresh(ctx, config.On, planned != nil || first) != nil:
			wait = retry
		case first && len(c.Status().Problems) > 0:
			wait, first = retry, false
		default:
			first = false
		}
		if c.replanned.Store(true); planned != nil {
			close(planned)
		}
	}
}

func (c *Controller) keepLog(ctx context.Context) {
	for {
		select {
		case v := <-c.views:
			c.noteView(v)
		case <-ctx.Done():
			for len(c.views) > 0 {
				c.noteView(<-c.views)
			}
			return
		}
	}
}

func (c *Controller) noteView(v cache.View) {
	config, url, voucher := c.config.Load(), v.URL, overlay.Voucher{}
	keep, disk := true, c.env.Cache.Status()
	if (config.logs() || config.Insertion == predict.AtRandom || v.Height > 0) && c.open() == nil {
		_ = c.change(func(s *state) {
			keep = s.keeps(config, disk, cmp.Or(v.Alias, v.URL), rand.Float64())
			url, voucher = s.noteView(config, v)
		})
	}
	c.env.Cache.Demote(v.Name, !keep)
	if v.Public {
		c.env.Neighbourhood.Viewed(url, v.Size, voucher)
	}
	if len(c.views) == 0 {
		c.save()
	}
}

func (c *Controller) now() time.Time { return c.env.Now().In(c.zone.Load()) }

func (c *Controller) inWindow() bool {
	config, now := c.config.Load(), c.now()
	return config.On && !now.Before(c.env.Built) && config.Window.contains(now)
}

// open reads the state, if the cache's disk is another than it came from.
func (c *Controller) open() error {
	folder, err := c.env.Cache.Folder()
	if err == nil && c.env.Now().Before(c.env.Built) {
		err = errNoClock
	}
	if err != nil {
		return err
	}
	c.disk.Lock()
	defer c.disk.Unlock()
	if folder == c.folder { // it changes only under both locks
		return nil
	}
	s, err := readState(folder, c.env.Now())
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state, c.folder, c.ticked, c.dirty = s, folder, time.Now(), false
	return nil
}

// look gives the state to work, with its time and its periods up to date. What work
// changes is saved only with the next real change.
func (c *Controller) look(work func(*state)) error {
	folder, err := c.env.Cache.Folder()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && folder != c.folder {
		err = errors.New("the cache disk has just changed: try again")
	}
	if err != nil {
		return err
	}
	now := time.Now()
	c.state.advance(now.Sub(c.ticked))
	if c.ticked = now; !c.env.Now().Before(c.env.Built) {
		c.state.rollPeriods(c.config.Load().Window, c.now())
	}
	work(c.state)
	return nil
}

func (c *Controller) change(work func(*state)) error {
	return c.look(func(s *state) { work(s); c.dirty = true })
}

// save leaves it to the next one, if it fails.
func (c *Controller) save() { _ = c.trySave() }

func (c *Controller) trySave() error {
	c.disk.Lock()
	defer c.disk.Unlock()
	var text []byte
	var encodeErr error
	err := c.look(func(s *state) {
		if c.dirty {
			s.Saved, c.dirty = c.env.Now().UTC(), false
			text, encodeErr = json.Marshal(s)
		}
	})
	if err = errors.Join(err, encodeErr); err != nil || text == nil {
		return err
	}
	if err = durable.Replace(c.folder, stateFile, text); err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.dirty = true
	}
	return err
}
