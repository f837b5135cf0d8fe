package prefetch

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"

	"rbhorst/agent/predict"
	"rbhorst/cache"
	"rbhorst/overlay"
)

const (
	maxViews     = 1000
	maxViewedURL = 1 << 10
	maxOffers    = 2000
	maxHeights   = 9

	// An offer that has not been taken up in this time counts as declined.
	declinedAfter = 7 * day
)

// The viewingLog is what the household has watched, and what it could have.
type viewingLog struct {
	Views    []view  `json:"views,omitempty"`   // the latest last
	Offers   []offer `json:"offers,omitempty"`  // the same
	Heights  []int   `json:"heights,omitempty"` // of the latest streams that were played
	Language string  `json:"language,omitempty"`
}

type view struct {
	URL    string `json:"url"`
	Alias  string `json:"alias,omitempty"`
	Public bool   `json:"public,omitempty"`
	Size   int64  `json:"size_bytes,omitempty"`
	Count  int    `json:"count"`
	At     moment `json:"at"`
}

// An offer is a post whose title the router would see being played.
type offer struct {
	Post    uint64         `json:"post"`
	Source  uint64         `json:"source"`
	Scores  predict.Scores `json:"scores"` // as they were at first
	At      moment         `json:"at"`
	Watched bool           `json:"watched,omitempty"`
}

func hashOf(parts ...string) uint64 {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\n")))
	return binary.BigEndian.Uint64(sum[:])
}

func appendUpTo[T any](limit int, list []T, item T) []T {
	return append(slices.Delete(list, 0, max(len(list)+1-limit, 0)), item)
}

// byURL finds each view by either of its URLs.
func (l *viewingLog) byURL() map[string]view {
	views := make(map[string]view, len(l.Views))
	for _, v := range l.Views {
		views[v.URL], views[cmp.Or(v.Alias, v.URL)] = v, v
	}
	return views
}

func (l *viewingLog) noteView(v cache.View, now moment) {
	if len(v.URL) > maxViewedURL {
		v.URL, v.Public = v.Alias, false
	}
	if v.URL == "" || len(v.Alias) > maxViewedURL {
		return
	}
	latest := view{URL: v.URL, Alias: v.Alias, Public: v.Public, Size: v.Size, Count: 1, At: now}
	if i := slices.IndexFunc(l.Views, func(old view) bool { return cmp.Or(old.Alias, old.URL) == cmp.Or(v.Alias, v.URL) }); i >= 0 {
		latest.Count += l.Views[i].Count
		l.Views = slices.Delete(l.Views, i, i+1)
	}
	l.Views = appendUpTo(maxViews, l.Views, latest)
}

// taste is the median of the heights that were played lately.
func (l *viewingLog) taste(maxHeight int) cache.Taste {
	taste := cache.Taste{MaxHeight: maxHeight, Language: l.Language}
	if len(l.Heights) > 0 {
		taste.Height = slices.Sorted(slices.Values(l.Heights))[len(l.Heights)/2]
	}
	return taste
}

// refit uses only offers that have had their time, watched or not: those that are
// watched are known sooner, and would seem the greater part.
func (l *viewingLog) refit(now moment) predict.Weights {
	var examples []predict.Example
	for _, o := range l.Offers {
		if now.since(o.At) >= declinedAfter {
			examples = append(examples, predict.Example{Scores: o.Scores, Watched: o.Watched})
		}
	}
	return predict.Refit(examples)
}

func (l *viewingLog) tallies(now moment) (bySource map[uint64]predict.Tally, all predict.Tally) {
	bySource = map[uint64]predict.Tally{}
	for _, o := range l.Offers {
		if !o.Watched && now.since(o.At) < overdueAfter {
			continue
		}
		tally := bySource[o.Source]
		if tally.Offered, all.Offered = tally.Offered+1, all.Offered+1; o.Watched {
			tally.Watched, all.Watched = tally.Watched+1, all.Watched+1
		}
		bySource[o.Source] = tally
	}
	return bySource, all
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

// noteView learns from a view. It returns the title's URL as others know it, and what
// vouches for that being no secret.
func (s *state) noteView(config *Config, v cache.View) (url string, voucher overlay.Voucher) {
	if v.Height > 0 {
		s.Log.Heights = appendUpTo(maxHeights, s.Log.Heights, v.Height)
	}
	if s.Log.Language = cmp.Or(v.Language, s.Log.Language); !config.logs() {
		return v.URL, voucher
	}
	urls := []string{v.URL, v.Alias}
	for url, r := range s.Records {
		if r.held() && (r.Name == v.Name || url == v.URL || url == v.Alias) {
			if urls = append(urls, url); url != v.URL {
				v.Alias = url
			}
			s.settle(r, true, "")
		}
	}
	s.Log.noteView(v, s.Now)
	s.household = nil

	url = v.URL
	for _, feed := range config.Feeds {
		for it, file := range s.Feeds[feed.Name].itemsWith(urls) {
			s.Feeds[feed.Name].Height = file.Height
			if i := slices.IndexFunc(s.Log.Offers, func(o offer) bool { return o.Post == it.key(feed) }); i >= 0 {
				s.Log.Offers[i].Watched = true
			}
			if it.Public {
				url, voucher = file.URL, overlay.Voucher{PublicPost: true}
			} else if feed.Public && !voucher.PublicPost {
				url, voucher = file.URL, overlay.Voucher{Feed: feed.Name}
			}
		}
	}
	return url, voucher
}

// erase forgets what was watched, and all that tells of it. That includes what is still
// waiting, for the rest would be what was watched.
func (s *state) erase() {
	s.Log, s.weights, s.Records = viewingLog{}, predict.Published(), map[string]*record{}
	s.Social, s.Overlay, s.Push, s.Nights, s.household = account{}, account{}, account{}, nil, nil
	s.Neighbours, s.Suggestions, s.Nearest, s.Consulted = nil, nil, nil, 0
	s.erasures++
	for _, f := range s.Feeds {
		f.Height = 0
		for i := range f.Items {
			f.Items[i].Logged, f.Items[i].Tried = false, ""
		}
	}
}
