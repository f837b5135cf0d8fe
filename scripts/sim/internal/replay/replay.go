// Package replay scores predictors on a trace. Before each day, every active home fills a shelf
// from what was watched earlier; a hit is a view that day of a title on the shelf.
package replay

import (
	"fmt"
	"slices"
	"sort"

	"rbhorst/scripts/sim/internal/parallel"
)

// A home is active with so many views, the last of them within so many days.
const (
	activeViews = 5
	activeDays  = 30
)

// A Score is a method's percentage of hits.
type Score struct {
	Method string
	Hit    float64
}

type tally struct {
	views int
	hits  [methodCount]int
}

// Replay scores the days from one to another, both included, with shelves of k titles. The last
// Score is that of the agent's default.
func (t *Trace) Replay(from, to Day, k int) (scores []Score, views int, _ error) {
	if from > to {
		return nil, 0, fmt.Errorf("%s is after %s; swap the dates", from, to)
	}
	start, end := max(from, t.first), min(to, t.last)
	var sum tally
	for _, day := range parallel.Map(max(int(end-start)+1, 0), func(i int) tally { return t.score(start+Day(i), k) }) {
		sum.views += day.views
		for m, hits := range day.hits {
			sum.hits[m] += hits
		}
	}
	if sum.views == 0 {
		return nil, 0, fmt.Errorf("no home with %d earlier views watched anything from %s to %s; choose dates within the trace, which runs from %s to %s",
			activeViews, from, to, t.first, t.last)
	}
	for m, method := range methods() {
		scores = append(scores, Score{method.name, 100 * float64(sum.hits[m]) / float64(sum.views)})
	}
	return scores, sum.views, nil
}

func before(views []view, day Day) []view {
	return views[:sort.Search(len(views), func(i int) bool { return views[i].day >= day })]
}

// score fills only the shelves of homes that watch that day, as no other can have a hit.
func (t *Trace) score(day Day, k int) (sum tally) {
	known := t.knownBefore(day)
	for home, views := range t.homes {
		past := known.homes[home]
		today := before(views, day+1)[len(past):]
		if len(today) == 0 || len(past) < activeViews || past[len(past)-1].day < day-activeDays {
			continue
		}
		sum.views += len(today)
		for m, method := range methods() {
			shelf := method.shelf(known, home, k)
			for _, v := range today {
				if slices.Contains(shelf, v.title) {
					sum.hits[m]++
				}
			}
		}
	}
	return sum
}
