package cache

import (
	"cmp"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"rbhorst/cache/internal/playlist"
	"rbhorst/cache/internal/rules"
)

const (
	// A title is watched once devices have been sent this share of it.
	watchedShare = 0.25
	// Playing it again after this pause is another view.
	viewPause   = 6 * time.Hour
	maxWatching = 128
)

// A View says that the household has watched a title.
type View struct {
	Name  Name // as in its Title
	URL   string
	Alias string // the URL whose redirects led to it
	Size  int64  // for a stream, an estimate
	// Public titles are what their origin gives to anyone.
	Public bool

	// Of the rendition that was played most, where a manifest says.
	Height   int
	Language string
}

// The audience adds up what devices are sent, request by request, into views.
type audience struct {
	viewed func(View)

	mu       sync.Mutex
	watching *simplelru.LRU[Name, *watching]
}

type watching struct {
	last    time.Time
	counted bool
	bytes   int64
	shares  map[uint32]float64 // of each track; a single file is track zero
}

func (a *audience) init(viewed func(View)) {
	a.viewed = viewed
	a.watching, _ = simplelru.NewLRU[Name, *watching](maxWatching, nil) // fails only for a size below one
}

func (v *viewer) noteView(sent int64) {
	if v.fetching || sent == 0 {
		return
	}
	if v.place == nil { // its manifest may have been read meanwhile
		v.place = v.cache.reels.find(v.key.id())
		v.takePlace(v.object)
	}
	e := v.object.Entry()
	if v.cache.audience.viewed == nil || e.Length <= 0 || isManifest(e) {
		return
	}
	share := float64(sent) / float64(max(e.Part.Within(e.Length).Len(), sent))
	head := v.object.Head()
	defer release(head)
	if head != nil && head.Entry().Title.Tracks != nil {
		h := head.Entry()
		if track := h.Title.Track(e.Part.Track); track.Files > 0 && e.Part.Index != rules.Extra {
			view := View{Name: head.ID(), URL: h.URL, Alias: v.aliasOf(h), Public: v.config.sharesTitle(h) && h.Title.Offered}
			v.cache.audience.add(view, h.Title.Tracks, track.Key, share/float64(track.Files), sent, v.cache.now())
		}
	} else if e.Fetched || e.Wanted(nil) && !e.IsSegment() {
		view := View{Name: v.object.ID(), URL: e.URL, Alias: v.aliasOf(e), Size: e.Length, Public: v.config.shares(v.object)}
		v.cache.audience.add(view, []rules.Track{{Role: string(playlist.Main)}}, 0, share, sent, v.cache.now())
	}
}

func (x *exchange) aliasOf(e *rules.Entry) string {
	k, _ := keyOf(e.URL, nil)
	r, _ := x.cache.redirects.Peek(k.id())
	return cmp.Or(r.first, e.Alias)
}

// add counts a share of one of a title's tracks.
func (a *audience) add(view View, tracks []rules.Track, key uint32, share float64, sent int64, now time.Time) {
	a.mu.Lock()
	w, begun := a.watching.Get(view.Name)
	if !begun || now.Sub(w.last) > viewPause {
		w = &watching{shares: map[uint32]float64{}}
		a.watching.Add(view.Name, w)
	}
	w.last, w.bytes = now, w.bytes+sent
	w.shares[key] += share
	due := !w.counted && w.describe(&view, tracks)
	w.counted = w.counted || due
	a.mu.Unlock()
	if due {
		a.viewed(view)
	}
}

// describe reports whether enough has been played, and fills in what.
func (w *watching) describe(view *View, tracks []rules.Track) bool {
	var played, mostOfMain, mostOfAudio float64
	periods := map[int]bool{}
	for _, track := range tracks {
		switch share := w.shares[track.Key]; playlist.Role(track.Role) {
		case playlist.Main:
			if played, periods[track.Period] = played+share, true; share > mostOfMain {
				mostOfMain, view.Height = share, track.Height
			}
		case playlist.Audio:
			if share > mostOfAudio {
				mostOfAudio, view.Language = share, track.Language
			}
		default:
		}
	}
	if played /= float64(max(len(periods), 1)); played < watchedShare {
		return false
	}
	view.Size = cmp.Or(view.Size, int64(float64(w.bytes)/played))
	return true
}
