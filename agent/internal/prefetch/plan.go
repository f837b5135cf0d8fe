package prefetch

import (
	"cmp"
	"fmt"
	"time"

	"rbhorst/agent/internal/units"
	"rbhorst/cache"
)

// A Plan is what the next night will do, unless the feeds change before.
type Plan struct {
	// Starts and Ends are the window that is open or comes next; zero if prefetching is off.
	Starts time.Time `json:"starts,omitzero"`
	Ends   time.Time `json:"ends,omitzero"`
	Bytes  int64     `json:"fetch_bytes"` // of the titles to fetch, as far as their sizes are known
	Titles []Line    `json:"titles"`      // in order of rank
	// Problems are the feeds that cannot be read, and the like, each with its fix.
	Problems []string `json:"problems"`
}

// A Line is one title of a Plan.
type Line struct {
	Action    Action    `json:"action"`
	URL       string    `json:"url"` // of a refused post, its page
	Title     string    `json:"title,omitempty"`
	Feed      string    `json:"feed,omitempty"`
	Predictor Predictor `json:"predictor"`
	Size      int64     `json:"size_bytes"` // -1 if unknown
	Stored    int64     `json:"stored_bytes"`
	Score     float64   `json:"score"`
	Reason    string    `json:"reason"`
}

// An Action is what becomes of a title.
type Action string

// The actions.
const (
	Fetch   Action = "fetch"
	Keep    Action = "stored"
	Drop    Action = "drop"
	Skip    Action = "skip"
	Refused Action = "refused"
)

// A step is a Line and what it takes to carry it out.
type step struct {
	candidate
	maxSize int64
	expired bool
	wanted  bool // it is to be fetched, or would be if there were room
}

// payer returns the feed whose own budget a title is under, or "".
func (c candidate) payer() string {
	if c.Predictor != Push {
		return ""
	}
	return c.Feed
}

// A purse is what one predictor has left as a plan is made.
type purse struct {
	budget, room int64
	threshold    float64
	fetches      bool // a title that outranks the rest is to be fetched
}

// purse is for one provider's feed, or for "" all of a predictor's titles.
func (s *state) purse(config *Config, p Predictor, feed string, cacheSize int64) *purse {
	if p == Push {
		var budget int64
		for _, f := range config.Feeds {
			if feed == "" || f.Name == feed {
				budget = min(budget+f.Push, cacheSize)
			}
		}
		return &purse{budget: budget, room: budget}
	}
	outcomes := s.outcomes(p)
	budget, threshold := int64(float64(config.budget(p).of(cacheSize))*outcomes.Share()), outcomes.SocialThreshold()
	if p == Overlay {
		threshold = outcomes.OverlayThreshold()
	}
	return &purse{budget: budget, room: budget, threshold: threshold}
}

// A planner gives out the budgets and the caps.
type planner struct {
	*state
	config  *Config
	disk    cache.Status
	retry   func(url string) bool
	capLeft int64
	capName string // the option that gives capLeft
}

// plan decides on every candidate. retry says which failed titles need not wait for their time.
func (s *state) plan(config *Config, disk cache.Status, retry func(url string) bool) (steps []step) {
	p := planner{state: s, config: config, disk: disk, retry: retry}
	p.capLeft, p.capName = s.capLeft(config)
	type owner struct {
		predictor Predictor
		payer     string
	}
	purses := map[owner]*purse{}
	for _, c := range s.candidates(config) {
		st, r := step{candidate: c}, cmp.Or(s.Records[c.URL], &record{})
		if st.Size, st.Stored = cmp.Or(r.Size, c.Size), r.Stored; r.Size < 0 {
			st.Size = c.Size
		}
		o := owner{cmp.Or(c.Predictor, Social), c.payer()}
		if purses[o] == nil {
			purses[o] = s.purse(config, o.predictor, o.payer, disk.Limit)
		}
		p.decide(&st, r, purses[o])
		steps = append(steps, st)
	}
	return steps
}

func (p *planner) decide(st *step, r *record, purse *purse) {
	switch {
	case r.held() && p.Now.since(r.Since) >= p.config.Keep && st.feed.Push == 0:
		st.Action, st.Reason, st.expired = Drop, "nobody has watched it in "+days(p.config.Keep), true
	case r.held() && st.verdict == Drop:
		st.Action, st.expired = Drop, true
	case r.Stage == stored || r.held() && st.verdict != "":
		p.hold(st, r, purse)
	case st.verdict != "":
		st.Action = st.verdict
	case r.Stage == done:
		st.Action, st.Reason = Skip, cmp.Or(r.Note, "it has been fetched before")
	default:
		if p.admit(st, r, purse); st.Action != Fetch && r.held() {
			action := st.Action
			if p.hold(st, r, purse); st.Action == Keep {
				st.Action = action
			}
		}
	}
}

// hold keeps a title while there is room. One that is over the budget goes only for a
// better one, or a shrinking budget would waste what is stored and so shrink further.
func (p *planner) hold(st *step, r *record, purse *purse) {
	if st.Action = Keep; r.Stored > purse.room && purse.fetches {
		st.Action, st.Reason = Drop, "titles that rank higher need its room"
		return
	}
	purse.room = max(purse.room-r.Stored, 0)
}

func (p *planner) admit(st *step, r *record, purse *purse) {
	switch st.Action = Skip; {
	case r.Failures > 0 && p.Now < r.RetryAt && !p.retry(st.URL):
		st.Action, st.Reason = Refused, r.Note
	case !st.newest && st.Score < purse.threshold:
		st.Reason = fmt.Sprintf("it scores under the threshold of %.2f (%s)", purse.threshold, st.Reason)
	case st.Predictor != Social && !p.welcomes(p.config, p.disk, st.URL):
		st.Reason = fmt.Sprintf("the cache is full, and 'option insertion %s' does not keep it (%s)", p.config.Insertion, st.Reason)
	default:
		st.wanted = true
		p.fit(st, r, purse)
	}
}

// fit has a title fetched if the budget and the caps allow.
func (p *planner) fit(st *step, r *record, purse *purse) {
	size, option := max(st.Size, r.Stored, 1), string(st.Predictor)+"_budget"
	if st.Predictor == Push {
		option = "its feed's push_budget"
	}
	switch {
	case size > purse.budget:
		st.Reason = fmt.Sprintf("it is larger than the %s that %s gives: raise that, or the cache's size", units.Size(purse.budget), option)
	case size > purse.room:
		st.Reason = fmt.Sprintf("%s has %s left of %s", option, units.Size(purse.room), units.Size(purse.budget))
	case size-r.Stored > p.capLeft || p.capLeft == 0:
		st.Reason = fmt.Sprintf("%s has %s left", p.capName, units.Size(p.capLeft))
	default:
		st.Action, st.maxSize = Fetch, min(purse.room, p.capLeft+r.Stored)
		purse.room, purse.fetches, p.capLeft = purse.room-size, true, p.capLeft-(size-r.Stored)
		if st.Reason += st.cellNote(); r.Evictions > 0 && r.Stage == absent {
			st.Reason += "; its copy has left the cache"
		}
		if r.Failures > 0 {
			st.Reason += "; the last try failed: " + r.Note
		}
	}
}

func days(d time.Duration) string {
	if d < 2*day {
		return d.String()
	}
	return fmt.Sprint(int(d/day), " days")
}
