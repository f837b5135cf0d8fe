package prefetch

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"
	"time"

	"rbhorst/agent/predict"
	"rbhorst/feeds"
	"rbhorst/overlay"
)

const (
	// So many of a feed's newest items are fetched whatever they score, or just one once
	// the household has let ignoredAfter of them go by and watched none.
	defaultNewest = 3
	ignoredAfter  = 4
	// Other posts are candidates for this long.
	freshFor = 7 * day
	// A claimed size below this is a placeholder.
	plausibleSize = 1000
)

// A candidate is a title that a predictor has an opinion of.
type candidate struct {
	Line
	newest  bool // it passes whatever its score
	posted  time.Time
	verdict Action // if its Reason settles it already
	fate    overlay.Fate

	// For a post.
	feed   Feed
	post   *feeds.Post // a copy: a step outlasts the lock, and a reading moves the items
	public bool
	scores predict.Scores
}

// A judge turns a state into candidates.
type judge struct {
	*state
	config   *Config
	views    map[string]view
	bySource map[uint64]predict.Tally
	all      predict.Tally
}

// candidates returns each title once, in the order in which it is to have room: social
// before overlay, and the better first.
func (s *state) candidates(config *Config) []candidate {
	j := judge{state: s, config: config, views: s.Log.byURL()}
	j.bySource, j.all = s.Log.tallies(s.Now)
	var all []candidate
	for _, feed := range config.Feeds {
		all = append(all, j.ofFeed(feed)...)
	}
	all = append(append(all, j.ofNeighbours()...), j.leftOver()...)
	for i := range all {
		if r := s.Records[all[i].URL]; r == nil || r.Stage != stored {
			all[i].fate = s.cell.Fates[all[i].URL]
		}
	}
	sort.SliceStable(all, func(i, j int) bool {
		a, b := all[i], all[j]
		return cmp.Or(
			before(a.verdict == "", b.verdict == ""),
			before(a.Predictor == Social, b.Predictor == Social),
			cmp.Compare(a.rank(), b.rank()),
			before(a.newest, b.newest),
			cmp.Compare(b.Score, a.Score),
			b.posted.Compare(a.posted),
			strings.Compare(a.URL, b.URL),
		) < 0
	})
	seen := map[string]bool{}
	return slices.DeleteFunc(all, func(c candidate) bool {
		repeated := seen[c.URL] && c.URL != ""
		seen[c.URL] = true
		return repeated
	})
}

func before(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func (j judge) ofFeed(feed Feed) (candidates []candidate) {
	f := j.Feeds[feed.Name]
	if f == nil || f.Address != feed.addressHash() {
		return nil
	}
	newestLeft := cmp.Or(feed.Newest, defaultNewest)
	if tally := j.bySource[hashOf(feed.Name)]; feed.Newest == 0 && feed.Home {
		newestLeft = 0
	} else if feed.Newest == 0 && tally.Offered >= ignoredAfter && tally.Watched == 0 {
		newestLeft = 1
	}
	for i := range f.Items {
		it := &f.Items[i]
		// Freshness goes by the feed's own dates, so the router's clock does not matter.
		fresh := j.Now.since(it.Seen) < freshFor && f.Items[0].Sorted.Sub(it.Sorted) < freshFor
		if len(it.Files) == 0 {
			if fresh || i < defaultNewest {
				line := Line{URL: it.Page, Title: it.Title, Feed: feed.Name, Predictor: Social, Size: -1, Reason: it.Refusal}
				candidates = append(candidates, candidate{Line: line, verdict: Refused, posted: it.Sorted})
			}
			continue
		}
		if feed.Push > 0 {
			candidates = append(candidates, j.pushed(feed, f, it))
			continue
		}
		c := j.ofPost(feed, f, it, newestLeft > 0)
		newestLeft--
		if r := j.Records[c.URL]; r != nil && r.held() || c.newest || fresh && feed.Newest == 0 {
			candidates = append(candidates, c)
		}
	}
	return candidates
}

func (j judge) ofPost(feed Feed, f *feedState, it *item, newest bool) candidate {
	file := chooseFile(it.Files, f.Height, j.config.MaxHeight)
	c := candidate{
		Line:   Line{URL: file.URL, Title: it.Title, Feed: feed.Name, Predictor: Social, Size: -1},
		newest: newest, posted: it.Sorted, feed: feed, post: new(it.Post), public: it.Public || feed.Public,
	}
	if r := j.Records[it.Tried]; r != nil && r.Stage != absent {
		c.URL = it.Tried
	}
	if file.Size >= plausibleSize {
		c.Size = file.Size
	}
	var seen view
	for _, file := range append(slices.Clip(it.Files), feeds.File{URL: c.URL}) {
		seen = cmp.Or(seen, j.views[file.URL])
	}
	tally := j.bySource[it.source(feed)]
	signals := j.signals(f, it, c.URL)
	signals.OwnViews, signals.Affinity = float64(seen.Count), predict.Affinity(tally, j.all)
	c.scores = signals.Scores()
	c.Score, c.Reason = j.weights.Probability(c.scores), explain(feed, f, it, newest, signals, tally)
	if seen.Count > 0 && seen.At >= it.Seen {
		c.verdict, c.Reason = Skip, "it has been watched"
	}
	return c
}

func (j judge) signals(f *feedState, it *item, url string) predict.Signals {
	s := predict.Signals{AgeWeeks: predict.Unknown, DistanceKM: predict.Unknown, Views: predict.Unknown, Friends: predict.Unknown}
	if !it.Published.IsZero() {
		s.AgeWeeks = max(cmp.Or(it.Posted, it.Sorted).Sub(it.Published).Hours(), 0) / (7 * 24)
	}
	if it.Views != nil {
		s.Views = float64(*it.Views)
	}
	if f.Friends > 0 {
		s.Friends = 100 * float64(len(it.Sharers)) / float64(f.Friends)
	}
	if here := j.config.Location; here != nil {
		km, known := j.Nearest[url]
		if there := it.Place; there != nil {
			if made := predict.Kilometres(here.Latitude, here.Longitude, there.Latitude, there.Longitude); !known || made < km {
				km, known = made, true
			}
		}
		if known {
			s.DistanceKM = km
		}
	}
	return s
}

// explain puts the signals that are known into words.
func explain(feed Feed, f *feedState, it *item, newest bool, s predict.Signals, tally predict.Tally) string {
	name := cmp.Or(f.Title, feed.Name)
	reasons := []string{"new in " + name}
	add := func(when bool, format string, number float64) {
		if when {
			reasons = append(reasons, fmt.Sprintf(format, number))
		}
	}
	switch {
	case newest:
		reasons[0] = "among the newest in " + name
	case feed.Home && len(it.Sharers) > 1:
		reasons[0] = fmt.Sprintf("shared by %d accounts that you follow", len(it.Sharers))
	case feed.Home && len(it.Sharers) == 1:
		reasons[0] = "shared by " + it.Sharers[0]
	}
	add(s.AgeWeeks >= 2.0/7, "%.0f days old when it was posted", s.AgeWeeks*7)
	add(s.Views > 1, "played %.0f times", s.Views)
	add(s.DistanceKM >= 0, "made or watched %.0f km away", s.DistanceKM)
	if s.OwnViews > 0 {
		reasons = append(reasons, "watched here before")
	}
	if tally.Offered > 0 {
		reasons = append(reasons, fmt.Sprintf("you watched %d of %d from this source", tally.Watched, tally.Offered))
	}
	return strings.Join(reasons, "; ")
}

func (j judge) ofNeighbours() (candidates []candidate) {
	for _, s := range j.Suggestions {
		if _, seen := j.views[s.URL]; j.config.Overlay && !seen {
			candidates = append(candidates, candidate{Line: Line{
				URL: s.URL, Predictor: Overlay, Size: s.Size, Score: s.Score,
				Reason: fmt.Sprintf("watched in %d homes whose taste is like yours", s.Homes),
			}})
		}
	}
	return candidates
}

// leftOver returns the stored titles once more, for those that nothing offers any longer.
func (j judge) leftOver() (candidates []candidate) {
	for url, r := range j.Records {
		if !r.held() {
			continue
		}
		c := candidate{Line: Line{URL: url, Title: r.Title, Feed: r.Feed, Predictor: r.Predictor, Reason: "it is no longer suggested"}, verdict: Keep}
		switch feed, kept := j.config.feed(r.Feed); {
		case r.Predictor != Overlay && slices.Contains(j.config.Paused, r.Feed):
			c.Reason = "its feed is paused"
		case r.Predictor != Overlay && !kept:
			c.verdict, c.Reason = Drop, "its feed was removed"
		case r.Predictor == Push && kept && len(j.feed(feed).Items) > 0:
			c.verdict, c.Reason = Drop, "its provider no longer offers it"
		}
		candidates = append(candidates, c)
	}
	return candidates
}

// itemOf returns the item that a candidate was made of, or nil if there is none any more.
func (s *state) itemOf(c *candidate) *item {
	if f := s.Feeds[c.Feed]; f != nil && c.post != nil {
		if i := indexOf(f.Items, c.post.ID); i >= 0 {
			return &f.Items[i]
		}
	}
	return nil
}

// logOffer adds a post to the viewing log, once.
func (s *state) logOffer(c *candidate) bool {
	it := s.itemOf(c)
	if it == nil || it.Logged || c.verdict != "" || c.Predictor == Push {
		return false
	}
	it.Logged = true
	s.Log.Offers = appendUpTo(maxOffers, s.Log.Offers, offer{Post: it.key(c.feed), Source: it.source(c.feed), Scores: c.scores, At: s.Now})
	return true
}
