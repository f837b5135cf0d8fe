package prefetch

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"rbhorst/cache"
)

const (
	maxMeasured    = 20
	measureTimeout = 20 * time.Second
)

func never(string) bool { return false }

// refresh brings the plan up to date. With poll it asks the feeds and the neighbours
// first, and if eager, also those that it would leave alone for now.
func (c *Controller) refresh(ctx context.Context, poll, eager bool) error {
	if err := c.open(); err != nil {
		return err
	}
	if poll {
		if err := c.polling.take(ctx); err != nil {
			return err
		}
		defer c.polling.free()
		c.poll(ctx, eager)
		c.consult(ctx, eager)
		c.spread(ctx, eager)
	}
	if err := c.review(); err != nil {
		return err
	}
	if poll {
		c.measure(ctx)
	}
	c.tellCell(ctx)
	c.save()
	return ctx.Err()
}

// steps makes a plan from what is known now.
func (c *Controller) steps(retry func(url string) bool) (steps []step, err error) {
	disk := c.env.Cache.Status()
	err = c.look(func(s *state) { steps = s.plan(c.config.Load(), disk, retry) })
	return steps, err
}

// review learns from the log, notices what the cache has lost, and drops what has expired.
func (c *Controller) review() error {
	config := c.config.Load()
	var log viewingLog
	var now moment
	var erasures int
	err := c.look(func(s *state) {
		maps.DeleteFunc(s.Feeds, func(name string, _ *feedState) bool {
			_, kept := config.feed(name)
			c.dirty = c.dirty || !kept
			return !kept
		})
		for _, candidate := range s.candidates(config) {
			// The router may not see HTTPS being played, unless from its own copy.
			if strings.HasPrefix(candidate.URL, "http:") && s.logOffer(&candidate) {
				c.dirty = true
			}
		}
		s.pruneRecords()
		log.Offers, now, erasures = slices.Clone(s.Log.Offers), s.Now, s.erasures
	})
	if err != nil {
		return err
	}
	weights := log.refit(now) // it takes a while on a router without floating point
	_ = c.look(func(s *state) {
		if s.erasures == erasures {
			s.weights = weights
		}
	})

	for url, name := range c.storedTitles() {
		if holds, err := c.env.Cache.Holds(name); err == nil && !holds {
			_ = c.change(func(s *state) {
				if r := s.Records[url]; r != nil && r.held() && r.Name == name { // or it was watched or fetched anew meanwhile
					s.evicted(r)
				}
			})
		}
	}
	steps, err := c.steps(never)
	for _, st := range steps {
		if st.expired {
			c.drop(st)
		}
	}
	return err
}

func (c *Controller) storedTitles() map[string]cache.Name {
	names := map[string]cache.Name{}
	_ = c.look(func(s *state) { // without a disk there are none
		for url, r := range s.Records {
			if r.Stage == stored {
				names[url] = r.Name
			}
		}
	})
	return names
}

// drop leaves in the cache what others than the controller put there.
func (c *Controller) drop(st step) {
	var dropped record
	_ = c.change(func(s *state) {
		if r := s.Records[st.URL]; r != nil && r.held() { // or it was watched or erased meanwhile
			dropped = *r
			s.settle(r, false, "it was dropped: "+st.Reason)
		}
	})
	if dropped.Brought > 0 {
		_ = c.env.Cache.Drop(dropped.Name) // or it is evicted in its turn
	}
}

// measure asks for the sizes that the feeds do not give, of the titles to be fetched.
func (c *Controller) measure(ctx context.Context) {
	for range maxMeasured {
		steps, _ := c.steps(never)
		var job cache.Job
		_ = c.look(func(s *state) {
			i := slices.IndexFunc(steps, func(st step) bool { return st.Action == Fetch && st.Size < 0 && s.Records[st.URL] == nil })
			if i >= 0 {
				job = c.job(s, steps[i])
			}
		})
		if job.URL == "" {
			return
		}
		measuring, cancel := context.WithTimeout(ctx, measureTimeout)
		size, err := c.env.Cache.Measure(measuring, job)
		if cancel(); ctx.Err() != nil {
			return
		}
		_ = c.change(func(s *state) {
			if r := s.record(job.URL); err != nil {
				s.failed(r, err)
			} else if r.Size == 0 {
				r.Size = size
			}
		})
	}
}
