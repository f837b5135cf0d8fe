package prefetch

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"rbhorst/overlay"
)

const (
	conferEvery = 2 * time.Second
	// A title is left to another home while someone in the cell is seen to fetch, and never
	// for longer than longestWait or half of what is left of the window.
	idlePatience = 20 * time.Second
	longestWait  = 2 * time.Hour
)

// wishesOf returns what the cell may know of a plan: which public titles it wants, and no more.
func (c *Controller) wishesOf(steps []step) (wishes overlay.Wishes) {
	size := c.env.Cache.Status().Limit
	_ = c.look(func(s *state) { // without a disk it has no room
		capLeft, _ := s.capLeft(c.config.Load())
		wishes.Room = min(s.purse(c.config.Load(), Social, "", size).budget-s.waiting(Social, ""), capLeft)
	})
	for _, st := range steps {
		held := st.Action == Keep && st.Stored >= st.Size
		if st.Predictor == Social && st.post != nil && (held || st.wanted) && c.env.Cache.Publishes(st.URL, st.public) {
			wishes.Titles = append(wishes.Titles, overlay.Wish{URL: st.URL, Size: max(st.Size, 0), Held: held})
		}
	}
	return wishes
}

// confer brings the cell's placement into the state, and returns it.
func (c *Controller) confer(ctx context.Context, wishes overlay.Wishes) overlay.Outlook {
	outlook := c.env.Cooperation.Confer(ctx, wishes)
	_ = c.look(func(s *state) { s.cell = outlook })
	return outlook
}

// tellCell keeps the cell informed between runs. A run speaks for itself.
func (c *Controller) tellCell(ctx context.Context) {
	if c.fetching.tryTake() {
		defer c.fetching.free()
		c.rest(ctx)
	}
}

// rest tells the cell what the home wants and has, and that nothing is to be left to it.
func (c *Controller) rest(ctx context.Context) {
	steps, _ := c.steps(never) // without a disk it wants nothing
	c.confer(ctx, c.wishesOf(steps))
}

// rank puts what the home fetches for the cell before its own titles, and those before
// copies of what is next door.
func (c candidate) rank() int {
	switch c.fate {
	case overlay.Ours:
		return -1
	case overlay.Unplaced:
		return 0
	default:
		return 1
	}
}

func (c candidate) cellNote() string {
	return [...]string{
		overlay.Ours: "; fetched here for the whole cell", overlay.Theirs: "; another home of the cell fetches it first",
		overlay.Coming: "; another home of the cell is fetching it", overlay.Available: "; it comes from another home of the cell",
	}[c.fate]
}

// A wait is a run's patience with the cell.
type wait struct {
	until    time.Time
	lastBusy time.Time
}

func (r *run) beginWait() wait {
	patience := longestWait
	if _, end := r.config.Load().Window.around(r.now()); r.nightly {
		patience = min(patience, end.Sub(r.now())/2)
	}
	return wait{time.Now().Add(patience), time.Now()}
}

// leaves reports whether a title is, for now, another home's to fetch.
func (w *wait) leaves(fate overlay.Fate) bool {
	return (fate == overlay.Theirs || fate == overlay.Coming) && time.Now().Before(w.until) && time.Since(w.lastBusy) < idlePatience
}

// choose returns the plan, and the index of the title to fetch now; or -1 once none is left.
// It waits while all that are left are other homes' to fetch.
func (r *run) choose(ctx context.Context) ([]step, int, error) {
	r.wait.lastBusy = time.Now()
	for {
		if err := r.interruption(ctx); err != nil {
			return nil, -1, err
		}
		steps, err := r.steps(r.retries)
		if err != nil {
			return nil, -1, err
		}
		wishes := r.wishesOf(steps)
		wishes.Working = true
		outlook := r.confer(ctx, wishes)
		if outlook.Busy {
			r.wait.lastBusy = time.Now()
		}
		if outlook.Mates > 0 {
			steps, err = r.steps(r.retries)
		}
		i := slices.IndexFunc(steps, func(st step) bool { return r.isDue(st) && !r.wait.leaves(st.fate) })
		if !slices.ContainsFunc(steps, r.isDue) || i >= 0 && r.claim(ctx, wishes, steps[i]) {
			return steps, i, err
		}
		select {
		case <-ctx.Done():
		case <-time.After(conferEvery/4 + rand.N(conferEvery)): // apart, if two have claimed at once
		}
	}
}

// claim says that the home begins on a title, and only then looks whether another does: of
// two that begin together, at least one sees the other.
func (r *run) claim(ctx context.Context, wishes overlay.Wishes, st step) bool {
	if st.fate == overlay.Available || !slices.ContainsFunc(wishes.Titles, func(w overlay.Wish) bool { return w.URL == st.URL }) {
		return true
	}
	wishes.Fetching = st.URL
	if !r.wait.leaves(r.confer(ctx, wishes).Fates[st.URL]) {
		return true
	}
	wishes.Fetching = ""
	r.confer(ctx, wishes)
	return false
}
