package cache

import (
	"fmt"
	"hash/crc32"
	"iter"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/playlist"
	"rbhorst/cache/internal/rules"
	"rbhorst/cache/internal/store"
)

// A place is where a file belongs in a title.
type place struct {
	rules.Part
	head *rules.Entry // what the title's head is to say

	// For a playlist that another lists: that other, and the object that holds it.
	parent   *playlist.Manifest
	parentID store.ID
}

func (p place) in(slot rules.Slot, needs Span) *place {
	if p.Slot, p.Needs = slot, needs; needs == byterange.Whole(-1) {
		p.Needs = Span{}
	}
	return &p
}

// withFiles returns p knowing how many files its track has.
func (p place) withFiles(files iter.Seq[playlist.File]) *place {
	head, title := *p.head, *p.head.Title
	title.Tracks = slices.Clone(title.Tracks)
	for i := range title.Tracks {
		if title.Tracks[i].Key == p.Track {
			title.Tracks[i].Files = countFiles(files)
		}
	}
	p.head, head.Title = &head, &title
	return &p
}

// streamPlace returns the place of a stream's first manifest, which e describes.
func (x *exchange) streamPlace(id store.ID, e *rules.Entry, m *playlist.Manifest) *place {
	head := &rules.Entry{
		URL: e.URL, Alias: x.alias, Header: http.Header{"Content-Type": {e.MediaType()}},
		Gated: e.Gated, Internal: e.Internal, Unconfirmed: e.Unconfirmed, From: e.From, Title: &rules.Title{Tracks: describeTracks(m)},
	}
	if first, ok := x.firstURL(); ok && !e.Unconfirmed {
		id, head.URL, head.Alias = first.id(), first.url, ""
	} else if e.Status == http.StatusOK && !e.Gated && !e.Unconfirmed {
		id = store.IDOf(e.URL) // whichever variant it is
	}
	head.Title.Public = e.Status == http.StatusOK && !e.Gated && !e.Internal && !e.Unconfirmed && id == store.IDOf(head.URL)
	return &place{Part: rules.Part{Title: rules.TitleName(id), Slot: rules.Slot{Index: rules.Extra}}, head: head}
}

// redirectPlace returns the place of a file that a fetch was redirected to, or nil
// if its own URL is likely to last.
func (x *exchange) redirectPlace() *place {
	first, ok := x.firstURL()
	if !ok {
		return nil
	}
	return &place{Part: rules.Part{Title: rules.TitleName(first.id())}, head: &rules.Entry{URL: first.url, Header: http.Header{}, Title: &rules.Title{}}}
}

// firstURL returns the URL that redirected to the request's, if that has a query, which
// may be another each time.
func (x *exchange) firstURL() (key, bool) {
	if !strings.Contains(x.key.url, "?") {
		return key{}, false
	}
	if r, _ := x.cache.redirects.Get(x.key.id()); r.confirmed && !x.fetching {
		return keyOf(r.first, x.config.Hosts)
	}
	return keyOf(x.alias, x.config.Hosts)
}

func describeTracks(m *playlist.Manifest) []rules.Track {
	tracks, taken := make([]rules.Track, len(m.Tracks)), map[uint32]bool{0: true}
	for i, t := range m.Tracks {
		key := crc32.ChecksumIEEE(fmt.Appendln(nil, t.Role, t.Period, t.Height, t.Bandwidth, t.Language))
		for taken[key] {
			key++
		}
		taken[key] = true
		tracks[i] = rules.Track{Key: key, Role: string(t.Role), Period: t.Period, Height: t.Height, Language: t.Language, Files: countFiles(t.Files)}
	}
	return tracks
}

func countFiles(files iter.Seq[playlist.File]) (n int) {
	for slot := range slots(0, files) {
		n = max(n, int(slot.Index)+1)
	}
	return n
}

// slots numbers a track's files, which may be nil.
func slots(track uint32, files iter.Seq[playlist.File]) iter.Seq2[rules.Slot, playlist.File] {
	return func(yield func(rules.Slot, playlist.File) bool) {
		if files == nil {
			return
		}
		var next int32
		for file := range files {
			slot := rules.Slot{Track: track, Index: rules.Extra}
			if !file.Key {
				slot.Index, next = next, next+1
			}
			if !yield(slot, file) {
				return
			}
		}
	}
}

// openHead returns the head of p's title, held, and brings it up to date.
func (p *place) openHead(s *store.Store) (*store.Object, error) {
	head, err := s.Get(store.HeadID(p.Title))
	if err != nil {
		head, err = s.Put(store.HeadID(p.Title), p.head, func(old *rules.Entry) bool { return old.Title != nil })
	}
	if err != nil {
		return nil, err
	}
	if old := head.Entry().Title; !reflect.DeepEqual(old, p.head.Title.After(old)) {
		head.Update(func(old rules.Entry) *rules.Entry {
			e := *p.head
			e.Title = e.Title.After(old.Title)
			return &e
		})
	}
	return head, nil
}

func (x *exchange) hasHead(title rules.TitleName) bool {
	head, _ := x.store.Get(store.HeadID(title)) // one that cannot be read counts as none
	release(head)
	return head != nil
}

// takePlace makes o part of its title, if it has one. A manifest joins when it is read.
func (x *exchange) takePlace(o *store.Object) {
	if x.place != nil && !isManifest(o.Entry()) {
		x.adopt(o, x.place)
	}
}

// adopt may fail: the file then stays on its own.
func (x *exchange) adopt(o *store.Object, p *place) {
	e := o.Entry()
	if e.Status != http.StatusOK || p.head.Unconfirmed && !e.Unconfirmed {
		return
	}
	if e.Part.Title != p.Title {
		// Only a fetch takes a file from another title, or any page that a device
		// opens could break titles up.
		other := o.Head()
		if release(other); other != nil && (!x.fetching || o.Pinned()) {
			return
		}
	}
	head, err := p.openHead(x.store)
	if err != nil {
		return
	}
	defer head.Release()
	if head.Adopt(o, p.Part) == nil && !head.Entry().Title.Offered && p.Index != rules.Extra && x.config.shares(o) {
		updateTitle(head, func(t *rules.Title) { t.Offered = true })
	}
}

func updateTitle(head *store.Object, change func(*rules.Title)) {
	head.Update(func(e rules.Entry) *rules.Entry {
		title := *e.Title
		change(&title)
		e.Title = &title
		return &e
	})
}
