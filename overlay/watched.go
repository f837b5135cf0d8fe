package overlay

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"os"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"rbhorst/cache"
	"rbhorst/cache/durable"
)

const (
	maxListed    = 500
	maxListedURL = 900
	// watchedFor is how long a title stays on the list.
	watchedFor = 90 * 24 * time.Hour
)

// Watched is one title on a member's list.
type Watched struct {
	URL  string `json:"url"`
	Size int64  `json:"size_bytes"`
	// DaysAgo needs no common clock, and does not tell when someone was at home.
	DaysAgo int `json:"days_ago"`
}

// A Voucher is why a title's URL is no secret, apart from any rule for its host.
type Voucher struct {
	PublicPost bool   `json:"public_post,omitempty"`
	Feed       string `json:"feed,omitempty"` // counts while it is among the PublicFeeds
}

type view struct {
	URL  string    `json:"url"`
	Size int64     `json:"size_bytes"`
	At   time.Time `json:"at"`
	Voucher
}

// watched is the list that this router publishes. It is kept on the cache disk.
type watched struct {
	env    Environment
	config *atomic.Pointer[Config]

	mu      sync.Mutex
	folder  *os.Root // that views were read from
	views   []view   // the latest first
	changed bool
}

func (w *watched) allowed(v view) bool {
	return w.env.Cache.Publishes(v.URL, v.PublicPost || slices.Contains(w.config.Load().PublicFeeds, v.Feed))
}

func (w *watched) note(v view) {
	if !w.allowed(v) {
		return
	}
	v.At = w.env.Now().UTC().Round(time.Second)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.views, w.changed = latestViews([]view{v}, w.views), true
}

func (w *watched) forget() {
	w.load()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.views, w.changed = nil, true // a save may be under way
}

func latestViews(newer, older []view) []view {
	older = slices.DeleteFunc(slices.Clone(older), func(old view) bool {
		return slices.ContainsFunc(newer, func(v view) bool { return v.URL == old.URL })
	})
	all := slices.Concat(newer, older)
	return all[:min(len(all), maxListed)]
}

// load adds what a new disk holds, and returns the disk, or nil.
func (w *watched) load() *os.Root {
	folder, _ := w.env.Cache.Folder()
	w.mu.Lock()
	known := folder == w.folder
	w.mu.Unlock()
	if folder != nil && !known {
		saved, _ := durable.ReadJSON[[]view](folder, watchedFile) // a lost list starts again
		w.mu.Lock()
		defer w.mu.Unlock()
		w.folder, w.views = folder, latestViews(w.views, saved)
	}
	return folder
}

func (w *watched) save() {
	w.mu.Lock()
	due := w.changed
	w.mu.Unlock()
	if !due {
		return
	}
	if folder := w.load(); folder != nil {
		w.mu.Lock()
		views := w.views
		w.changed = false
		w.mu.Unlock()
		_ = durable.WriteJSON(folder, watchedFile, views) // the next view tries again
	}
}

// list leaves out what the owner no longer allows.
func (w *watched) list() []Watched {
	w.load()
	w.mu.Lock()
	defer w.mu.Unlock()
	listed := []Watched{}
	for _, v := range w.views {
		if age := max(w.env.Now().Sub(v.At), 0); age < watchedFor && w.allowed(v) {
			listed = append(listed, Watched{v.URL, v.Size, int(age / (24 * time.Hour))})
		}
	}
	// Their order would tell more than their days do.
	sort.Slice(listed, func(i, j int) bool {
		return cmp.Or(cmp.Compare(listed[i].DaysAgo, listed[j].DaysAgo), cmp.Compare(listed[i].URL, listed[j].URL)) < 0
	})
	return listed
}

func (w *watched) encode() io.Reader {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(w.list()) // it holds nothing that can fail
	return &text
}

func readWatched(r io.Reader) ([]Watched, error) {
	list, err := readMessage[[]Watched](r, maxWatched)
	return slices.DeleteFunc(list[:min(len(list), maxListed)], func(w Watched) bool {
		_, web := cache.NameOf(w.URL)
		return !web || len(w.URL) > maxListedURL || w.Size <= 0 || w.DaysAgo < 0
	}), err
}
