package prefetch

import (
	"maps"
	"slices"
	"sort"
	"time"

	"rbhorst/agent/predict"
	"rbhorst/cache"
)

const (
	// A title that has waited this long counts against its predictor, until it is watched.
	overdueAfter = 3 * day
	// maxEvictions is how often a title may be evicted before it is given up.
	maxEvictions = 2

	firstRetry = 10 * time.Minute
	lastRetry  = 7 * day

	recordLife = 90 * day
	maxRecords = 4000
	maxNights  = 30
)

// A Predictor is one of the ways in which titles are chosen.
type Predictor string

// The predictors, in order of rank.
const (
	Social  Predictor = "social"
	Push    Predictor = "push" // a provider's choice
	Overlay Predictor = "overlay"
)

// An account is what has come of one predictor's fetches.
type account struct {
	Outcomes predict.Outcomes `json:"outcomes"`
	Fetched  int64            `json:"fetched_bytes"`
	Watched  int64            `json:"watched_bytes"`
}

// A Night is what has come of one night's fetches, and of those of the day before it.
type Night struct {
	Date    string `json:"date"` // of its morning
	Fetched int64  `json:"fetched_bytes"`
	Watched int64  `json:"watched_bytes"`
}

func (s *state) countFetched(r *record, p Predictor, bytes int64) {
	if s.account(p).Fetched += bytes; bytes == 0 {
		return
	}
	if last := len(s.Nights) - 1; last < 0 || s.Nights[last].Date != s.Night.Name {
		s.Nights = appendUpTo(maxNights, s.Nights, Night{Date: s.Night.Name})
	}
	s.Nights[len(s.Nights)-1].Fetched += bytes
	r.Night = s.Night.Name
}

// A stage is how far a title has come.
type stage string

const (
	absent  stage = ""
	partial stage = "partial"
	stored  stage = "stored"
	done    stage = "done" // watched, dropped or given up; it is not fetched again
)

// A record is what has been done about one title.
type record struct {
	Stage     stage     `json:"stage,omitempty"`
	Predictor Predictor `json:"predictor,omitempty"`
	Feed      string    `json:"feed,omitempty"`
	Title     string    `json:"title,omitempty"`
	Night     string    `json:"night,omitempty"` // that its bytes count to

	Name    cache.Name `json:"name,omitzero"`
	Size    int64      `json:"size_bytes,omitempty"` // -1 if the origin would not say
	Stored  int64      `json:"stored_bytes,omitempty"`
	Brought int64      `json:"brought_bytes,omitempty"` // by prefetching, of those that are stored
	Since   moment     `json:"since"`                   // when its stage began

	Evictions int    `json:"evictions,omitempty"`
	Failures  int    `json:"failures,omitempty"`
	RetryAt   moment `json:"retry_at,omitempty"`
	Note      string `json:"note,omitempty"` // why it failed or is done
}

func (r *record) held() bool { return r.Stage == partial || r.Stage == stored }

func (s *state) record(url string) *record {
	if s.Records[url] == nil {
		s.Records[url] = &record{Since: s.Now}
	}
	return s.Records[url]
}

// settle ends a record, and tells its predictor how it went.
func (s *state) settle(r *record, watched bool, note string) {
	s.countOutcome(r, watched)
	*r = record{Stage: done, Size: r.Size, Since: s.Now, Note: note}
}

func (s *state) countOutcome(r *record, watched bool) {
	if a := s.account(r.Predictor); r.held() && r.Brought > 0 {
		if a.Outcomes = a.Outcomes.With(r.Brought, watched); watched {
			a.Watched += r.Brought
			if i := slices.IndexFunc(s.Nights, func(n Night) bool { return n.Date == r.Night }); i >= 0 {
				s.Nights[i].Watched = min(s.Nights[i].Watched+r.Brought, s.Nights[i].Fetched)
			}
		}
	}
}

// evicted notes that the cache no longer has a title. That says nothing of anyone's taste.
func (s *state) evicted(r *record) {
	r.Stage, r.Stored, r.Brought, r.Since = absent, 0, 0, s.Now
	if r.Evictions++; r.Evictions >= maxEvictions {
		s.settle(r, false, "it left the cache twice before it was watched")
	}
}

func (s *state) failed(r *record, err error) {
	r.Note, r.RetryAt = err.Error(), s.Now.plus(min(firstRetry<<min(2*r.Failures, 12), lastRetry))
	r.Failures++
}

// outcomes includes the titles that are overdue, or it would take weeks to notice that
// nobody watches.
func (s *state) outcomes(p Predictor) predict.Outcomes {
	outcomes := s.account(p).Outcomes
	for _, r := range s.Records {
		if r.Stage == stored && r.Predictor == p && r.Brought > 0 && s.Now.since(r.Since) > overdueAfter {
			outcomes = outcomes.With(r.Brought, false)
		}
	}
	return outcomes
}

// waiting is for one provider's feed, or for "" all of a predictor's titles.
func (s *state) waiting(p Predictor, feed string) (bytes int64) {
	for _, r := range s.Records {
		if r.held() && r.Predictor == p && (feed == "" || r.Feed == feed) {
			bytes += r.Stored
		}
	}
	return bytes
}

// pruneRecords forgets old titles that nothing offers any more.
func (s *state) pruneRecords() {
	offered := map[string]bool{}
	for _, f := range s.Feeds {
		for _, it := range f.Items {
			offered[it.Tried] = true
			for _, file := range it.Files {
				offered[file.URL] = true
			}
		}
	}
	urls := slices.Collect(maps.Keys(s.Records))
	sort.Slice(urls, func(i, j int) bool { return s.Records[urls[i]].Since < s.Records[urls[j]].Since })
	for _, url := range urls {
		if r := s.Records[url]; !r.held() && !offered[url] && (len(s.Records) > maxRecords || s.Now.since(r.Since) > recordLife) {
			delete(s.Records, url)
		}
	}
}
