package prefetch

import (
	"cmp"
	"context"
	"maps"

	"rbhorst/overlay"
	"rbhorst/overlay/policy"
)

// spread finds out which of the providers' titles fall to this router.
func (c *Controller) spread(ctx context.Context, eager bool) {
	turns := map[string]int{}
	for _, feed := range c.config.Load().Feeds {
		if feed.Push == 0 {
			continue
		}
		var titles []string
		_ = c.look(func(s *state) { // without a disk there are none
			for _, it := range s.feed(feed).Items {
				if len(it.Files) > 0 {
					titles = append(titles, it.Files[0].URL) // the homes may choose different renditions
				}
			}
		})
		for i, turn := range c.env.Cooperation.Turns(ctx, overlay.Push{URL: feed.URL, Budget: feed.Push}, titles, eager) {
			turns[titles[i]] = turn
		}
	}
	_ = c.look(func(s *state) {
		if ctx.Err() == nil && !maps.Equal(s.Turns, turns) {
			s.Turns, c.dirty = turns, true
		}
	})
}

// pushed makes a candidate of a provider's post. Those for which the router is first in line
// come first.
func (j judge) pushed(feed Feed, f *feedState, it *item) candidate {
	c := j.ofPost(feed, f, it, true)
	turn, known := j.Turns[it.Files[0].URL]
	c.Predictor, c.Score = Push, 1/float64(1+turn)
	switch provider := cmp.Or(f.Title, feed.Name); {
	case c.verdict != "":
	case !known:
		c.verdict, c.Reason = Skip, "the neighbours have not been asked who holds it"
	case turn >= policy.Copies:
		c.verdict, c.Reason = Skip, "other subscribers nearby hold it"
	case turn > 0:
		c.Reason = "pushed by " + provider + ", as the neighbourhood's spare copy"
	default:
		c.Reason = "pushed by " + provider + ", for the neighbourhood"
	}
	return c
}
