// Package library makes stored titles playable on any device, with no certificate: at stable
// addresses on the router, in podcast feeds and in a playlist.
//
// It has a card for each title that was fetched, prefetched or pinned. What was merely
// played has none, and only the owner sees it.
package library

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/url"
	"path"
	"slices"
	"sort"
	"strings"
	"sync"
	"time"
	"unicode"

	"rbhorst/cache"
)

// maxPlayed is how many of the titles without a card are listed.
const maxPlayed = 300

// ErrUnknown says that there is no such title, or none that the asker may know of.
var ErrUnknown = errors.New("the library has no such title: it may have made room for others")

var errOffline = errors.New("the library is on the router's cache disk, which is not available just now")

// A Reason is why a title is in the library.
type Reason string

// The reasons.
const (
	Fetched    Reason = "fetched"
	Prefetched Reason = "prefetched"
	Pinned     Reason = "pinned"
	Played     Reason = "played"
)

// A Label is what a feed says of a title.
type Label struct {
	Title     string    `json:"title"`
	Author    string    `json:"author,omitempty"`
	Feed      string    `json:"feed,omitempty"` // its section's name
	FeedTitle string    `json:"feed_title,omitempty"`
	Published time.Time `json:"published,omitzero"`
	Seconds   int64     `json:"duration_seconds,omitempty"`
}

// An Item is a title as the library lists it.
type Item struct {
	ID string `json:"id"`
	Label
	Reason Reason    `json:"reason"`
	Added  time.Time `json:"added"`
	Size   int64     `json:"size_bytes"`
	Type   string    `json:"type"`
	Pinned bool      `json:"pinned"`

	Path      string `json:"path,omitempty"`    // on the router; empty if it cannot be played
	Refusal   string `json:"refusal,omitempty"` // why not
	Thumbnail string `json:"thumbnail,omitempty"`
	URL       string `json:"url,omitempty"` // for the owner alone: it may hold a paid feed's token
}

// A Library is safe for concurrent use. All that it knows is on the cache disk.
type Library struct {
	cache *cache.Cache
	now   func() time.Time
	mu    sync.Mutex // held to change the cards, and to list them, which drops those that are out of date
}

// New returns the library of a cache.
func New(c *cache.Cache, now func() time.Time) *Library { return &Library{cache: c, now: now} }

// idOf goes by the URL that was asked for, which stays when the one that it leads to changes.
func idOf(t cache.Title) string {
	sum := sha256.Sum256([]byte("library\n" + cmp.Or(t.Alias, t.URL)))
	return hex.EncodeToString(sum[:8])
}

func (l *Library) describe(ctx context.Context, id string, t cache.Title) Item {
	item := Item{ID: id, Size: t.Stored, Type: t.Type, Pinned: t.Pinned, URL: cmp.Or(t.Alias, t.URL)}
	item.Title = titleFrom(item.URL)
	if format, err := l.cache.FormatOf(ctx, t.Name); err != nil {
		item.Refusal = err.Error()
	} else {
		item.Path, item.Type = titlesPath+id+"/"+entryName+format.Extension, format.Type
	}
	return item
}

// titleFrom names a title after its file, or its folder if the file's name says nothing.
func titleFrom(location string) string {
	u, err := url.Parse(location)
	if err != nil {
		return "Untitled"
	}
	generic := []string{"", "master", "index", "playlist", "manifest", "stream", "video", "media", "hls", "dash"}
	for _, segment := range slices.Backward(strings.Split(strings.TrimSuffix(u.Path, path.Ext(u.Path)), "/")) {
		if name := oneLine(strings.ReplaceAll(segment, "_", " ")); !slices.Contains(generic, strings.ToLower(name)) {
			return name
		}
	}
	return u.Hostname()
}

func oneLine(text string) string {
	const maxRunes = 200
	letters := []rune(strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r) && !unicode.Is(unicode.Join_Control, r)
	}), " "))
	return string(letters[:min(len(letters), maxRunes)])
}

// Shelve gives a title a card. A label's empty fields leave an earlier card's as they are.
func (l *Library) Shelve(ctx context.Context, t cache.Title, reason Reason, label Label) (Item, error) {
	item := l.describe(ctx, idOf(t), t)
	item.Reason, item.Added = reason, l.now().UTC().Truncate(time.Second)
	l.mu.Lock()
	defer l.mu.Unlock()
	if old, err := l.read(item.ID); err == nil {
		item.Added, item.Label, item.Thumbnail = old.Added, old.Label, old.Thumbnail
		if reason == Pinned || old.Reason == Prefetched {
			item.Reason = old.Reason
		}
	}
	if label != (Label{}) {
		label.Title, label.Author, label.FeedTitle = cmp.Or(oneLine(label.Title), item.Title), oneLine(label.Author), oneLine(label.FeedTitle)
		item.Label = label
	}
	return item, l.write(card{item, hex.EncodeToString(t.Name[:])})
}

// Note follows what a command has done to a title.
func (l *Library) Note(ctx context.Context, action cache.Action, t cache.Title) {
	switch action {
	case cache.Pin:
		_, _ = l.Shelve(ctx, t, Pinned, Label{}) // the pin holds without
	case cache.Remove, cache.Unpin:
		l.mu.Lock()
		defer l.mu.Unlock()
		if c, err := l.read(idOf(t)); err == nil && (action == cache.Remove || c.Reason == Pinned) {
			l.discard(c)
		}
	default:
	}
}

// Act pins, unpins or removes a title.
func (l *Library) Act(ctx context.Context, id string, action cache.Action) error {
	name, err := l.find(id, true)
	if err != nil {
		return err
	}
	t, err := l.cache.Act(ctx, name, action)
	if err == nil {
		l.Note(ctx, action, t)
	}
	return err
}

// find takes a card's ID, or from the owner the name of any title.
func (l *Library) find(id string, owner bool) (cache.Name, error) {
	if c, err := l.read(id); err == nil {
		id = c.Name
	} else if !owner {
		return cache.Name{}, ErrUnknown
	}
	return nameFrom(id)
}

func nameFrom(text string) (cache.Name, error) {
	name, _ := hex.DecodeString(text)
	if len(name) != len(cache.Name{}) {
		return cache.Name{}, ErrUnknown
	}
	return cache.Name(name), nil
}

// List returns the titles that have a card, the newest first. Others than the owner get only
// those that play.
func (l *Library) List(owner bool) ([]Item, error) {
	cards, err := l.current()
	if err != nil && !owner {
		return nil, errOffline
	}
	items := []Item{}
	for _, c := range cards {
		if !owner {
			c.URL = ""
		}
		if owner || c.Path != "" {
			items = append(items, c.Item)
		}
	}
	return newestFirst(items), err
}

func newestFirst(items []Item) []Item {
	sort.Slice(items, func(i, j int) bool {
		a, b := &items[i], &items[j]
		return cmp.Or(b.Added.Compare(a.Added), b.Published.Compare(a.Published), strings.Compare(a.ID, b.ID)) < 0
	})
	return items
}

// ListPlayed returns the latest of the other titles whose address holds a text. It reads the
// description of every file in the cache.
func (l *Library) ListPlayed(ctx context.Context, search string) ([]Item, error) {
	cards, err := l.current()
	if err != nil {
		return nil, err
	}
	shelved := map[string]bool{}
	for _, c := range cards {
		shelved[c.Name] = true
	}
	var latest []cache.Title
	err = l.cache.Each(ctx, cache.Selection{"*"}, cache.List, func(t cache.Title, _ []int) error {
		matches := strings.Contains(strings.ToLower(t.URL+" "+titleFrom(t.URL)), strings.ToLower(search))
		if at := sort.Search(len(latest), func(i int) bool { return latest[i].LastUsed.Before(t.LastUsed) }); matches && !shelved[hex.EncodeToString(t.Name[:])] {
			latest = slices.Insert(latest, at, t)[:min(len(latest)+1, maxPlayed)]
		}
		return nil
	})
	items := []Item{}
	for _, t := range latest {
		item := l.describe(ctx, hex.EncodeToString(t.Name[:]), t)
		item.Reason, item.Added = Played, t.LastUsed
		items = append(items, item)
	}
	return items, err
}
