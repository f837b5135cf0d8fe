package progress

import (
	"net/http"
	"net/url"
	"time"

	"rbhorst/feeds/internal/web"
)

const (
	// Overlap is how late a post may join a list and still be found.
	Overlap = 10 * time.Minute
	// After this many pages the rest of a gap is too old to hold up the new posts for.
	maxGapPages = 40
	maxPosition = 1024

	// Skipped is the warning for a gap that was given up.
	Skipped = "More was posted since the last reading than can be caught up with, so the oldest posts were skipped."
)

// A Mark is a place in a list that can only be read from its newest item backwards.
// All up to Since has been given. So has all before Next, while a walk is unfinished.
type Mark struct {
	Since  time.Time `json:"since,omitzero"`
	Newest time.Time `json:"newest,omitzero"` // becomes Since when the walk ends
	Next   string    `json:"next,omitempty"`
	Pages  int       `json:"pages,omitempty"`
}

// A List is such a list.
type List[Item any] struct {
	// Page returns the items at a position, "" being the top, and the next position if any.
	Page     func(position string) (items []Item, next string, err error)
	Time     func(Item) time.Time
	Give     func(Item)
	Warn     func(sentence string)
	MaxPages int // in one reading
}

// Walk gives the items that are newer than the mark, and moves it. A first walk takes one
// page. One that is cut short goes on where it stopped, and then from the top.
func (l List[Item]) Walk(mark *Mark, now time.Time) error {
	if mark.Since.After(now) { // the clock was set back
		*mark = Mark{}
	}
	resumed := mark.Next != ""
	for range l.MaxPages {
		items, next, err := l.Page(mark.Next)
		if err != nil {
			if web.Status(err) == http.StatusBadRequest { // the position may have expired
				*mark = Mark{Since: mark.Since}
			}
			return err
		}
		reached := l.give(items, mark, now)
		mark.Pages++
		if !reached && next != "" && next != mark.Next && len(next) <= maxPosition {
			if mark.Next = next; mark.Pages < maxGapPages {
				continue
			}
			l.Warn(Skipped)
		}
		*mark = Mark{Since: later(mark.Since, mark.Newest)}
		if !resumed {
			break
		}
		resumed = false
	}
	return nil
}

// give reports whether the page reaches back to the mark.
func (l List[Item]) give(items []Item, mark *Mark, now time.Time) bool {
	first, old := mark.Since.IsZero(), false
	settled := now.Add(-Overlap)
	for _, item := range items {
		at := l.Time(item)
		// Only the last item decides, as a pinned or backdated one is out of order.
		if old = !first && !at.After(mark.Since); old {
			continue
		}
		l.Give(item)
		if at.After(settled) {
			at = settled
		}
		mark.Newest = later(mark.Newest, at)
	}
	return old || first && len(items) > 0
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// Position returns the named parameters of a paging link, as a query. The link itself is
// never followed or kept: it may hold the token, or name another host.
func Position(link string, names ...string) string {
	u, err := url.Parse(link)
	if err != nil {
		return ""
	}
	all, kept := u.Query(), url.Values{}
	for _, name := range names {
		if value := all.Get(name); value != "" {
			kept.Set(name, value)
		}
	}
	return kept.Encode()
}

// Query returns the parameters in what [Position] returned, for more to be added.
func Query(position string) url.Values {
	query, _ := url.ParseQuery(position) // what is malformed is left out
	return query
}
