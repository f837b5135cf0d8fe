package cache

import (
	"net/url"
	"time"

	"rbhorst/cache/internal/playlist"
	"rbhorst/cache/internal/rules"
	"rbhorst/cache/internal/store"
)

// learnPatience is how long a device waits for its manifest to be read. After that,
// the first segments that it asks for may stay single files until they are played again.
const learnPatience = 300 * time.Millisecond

func isManifest(e *rules.Entry) bool {
	return e.Playlist || e.Live || e.Title == nil && playlist.Named(e.MediaType(), e.URL)
}

// learn reads a manifest that a device is being sent, so that the files which it then
// asks for are known as parts of one title.
func (x *exchange) learn(o *store.Object) {
	e := o.Entry()
	if x.fetching || e.Live || !isManifest(e) || !o.Complete() {
		return
	}
	location, err := x.location()
	if err != nil {
		return
	}
	// The reading may outlast the request.
	reader := &exchange{cache: x.cache, config: x.config, store: x.store, key: x.key, place: x.place}
	o.Retain()
	done := x.cache.reels.add(o.ID(), e.Family, func() *reel { return reader.readReel(o, location) }, o.Release)
	select {
	case <-done:
	case <-time.After(learnPatience):
	}
}

// readReel returns nil for a manifest that cannot be read, whose files stay single.
func (x *exchange) readReel(o *store.Object, location *url.URL) *reel {
	at := x.placeOfPlaylist(o)
	var parent *playlist.Manifest
	if at != nil {
		parent = at.parent
	}
	m, err := playlist.Parse(&storedReader{object: o}, o.Entry().Header.Get("Content-Encoding"), location, parent)
	if err != nil || len(m.Tracks) == 0 {
		return nil
	}
	r := &reel{}
	if track := m.Tracks[0]; at != nil && len(m.Tracks) == 1 && track.Files != nil {
		r.place = *at.withFiles(track.Files)
		r.addFiles(at.Track, track, x.config.Hosts)
		x.adoptParent(&r.place)
	} else {
		r.place = *x.streamPlace(o.ID(), o.Entry(), m)
		for i, track := range m.Tracks {
			r.addFiles(r.head.Title.Tracks[i].Key, track, x.config.Hosts)
		}
	}

	// A list of renditions may be a live stream's, so it makes no head by itself.
	if m.Tracks[0].Files == nil {
		r.parent, r.parentID = m, o.ID()
		if !x.hasHead(r.Title) {
			return r
		}
	}
	x.adopt(o, &r.place)
	return r
}

// placeOfPlaylist returns the place of a rendition's playlist, or nil if o is no such.
func (x *exchange) placeOfPlaylist(o *store.Object) *place {
	e := o.Entry()
	if p := x.place; p != nil && p.parent != nil && (e.Part.Title == p.Title || e.Part == rules.Part{}) && p.head.Unconfirmed == e.Unconfirmed {
		return p
	}
	// The device may have kept the list of renditions, or had it under another URL.
	head := o.Head()
	defer release(head)
	if head != nil && e.Part.Track != 0 {
		return &place{Part: e.Part, head: head.Entry()}
	}
	return nil
}

func (x *exchange) adoptParent(p *place) {
	if p.parent == nil {
		return
	}
	if o, err := x.store.Get(p.parentID); err == nil {
		defer o.Release()
		x.adopt(o, p.in(rules.Slot{Index: rules.Extra}, Span{}))
	}
}
