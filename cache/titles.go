package cache

import (
	"context"
	"net/url"
	"strings"
	"time"

	"rbhorst/cache/internal/store"
)

// A Title is a stored file as its owner sees it.
type Title struct {
	URL      string    `json:"url"`
	Alias    string    `json:"alias,omitempty"` // the URL whose redirects led a fetch to it
	Type     string    `json:"type"`
	Size     int64     `json:"size_bytes"` // -1 while unknown
	Stored   int64     `json:"stored_bytes"`
	Complete bool      `json:"complete"`
	Pinned   bool      `json:"pinned"`
	Gated    bool      `json:"gated"`
	OnlyFor  string    `json:"only_for,omitempty"` // the one address that it answers for
	LastUsed time.Time `json:"last_used"`

	// Damaged is how many bytes Verify found changed, and dropped.
	Damaged int64 `json:"damaged_bytes,omitempty"`
}

// A Selection picks titles by their URL or alias. A final "*" stands for any
// ending, so "*" alone is every title.
type Selection []string

// An Action is what [Cache.Each] does to a title.
type Action int

// The actions.
const (
	List Action = iota
	Remove
	Pin // exempt from eviction, later versions too
	Unpin
	Verify // hash every stored byte, and drop those that have changed
)

// Each applies an action to the selected titles and reports each, in no useful
// order, with the indexes of the items that selected it. Memory use does not
// depend on their number.
func (c *Cache) Each(ctx context.Context, selection Selection, action Action, report func(t Title, selectedBy []int) error) error {
	s, err := c.disk.store()
	if err != nil {
		return err
	}
	patterns := selection.asKeys(c.config.Load().Hosts)
	return s.Walk(ctx, func(l store.Listing) (err error) {
		var selectedBy []int
		for i, pattern := range patterns {
			if e := l.Entry(); selects(pattern, e.URL) || selects(pattern, e.Alias) || selects(selection[i], e.Alias) {
				selectedBy = append(selectedBy, i)
			}
		}
		if selectedBy == nil {
			return nil
		}
		var verdict store.Verdict
		switch action {
		case List:
		case Remove:
			err = l.Remove()
		case Pin, Unpin:
			l.Pinned = action == Pin
			err = l.Pin(l.Pinned)
		case Verify:
			verdict, err = l.Verify(ctx)
			l.Stored -= verdict.Damaged
		}
		if err != nil {
			return err
		}
		t := titleOf(l)
		t.Damaged = verdict.Damaged
		return report(t, selectedBy)
	})
}

// asKeys spells each URL as it is stored.
func (s Selection) asKeys(hostRules []HostRule) []string {
	keys := make([]string, len(s))
	for i, item := range s {
		if !strings.Contains(item, "://") && !strings.HasPrefix(item, "http") && item != "*" {
			item = "http://" + item
		}
		keys[i] = item
		if u, err := url.Parse(item); err == nil && !strings.HasSuffix(item, "*") {
			if k, ok := newKey(u.Scheme, u.Host, u.RequestURI(), hostRules); ok {
				keys[i] = k.url
			}
		}
	}
	return keys
}

func selects(pattern, location string) bool {
	prefix, open := strings.CutSuffix(pattern, "*")
	return location != "" && (location == pattern || open && strings.HasPrefix(location, prefix))
}

func titleOf(l store.Listing) Title {
	e := l.Entry()
	t := Title{
		URL: e.URL, Alias: e.Alias, Type: e.MediaType(), Size: e.Length, Stored: l.Stored,
		Complete: l.Complete(), Pinned: l.Pinned, Gated: e.Gated, LastUsed: l.Used.UTC().Truncate(time.Millisecond),
	}
	if e.Unconfirmed {
		t.OnlyFor = e.From.String()
	}
	return t
}
