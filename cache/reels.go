package cache

import (
	"cmp"
	"slices"
	"sort"
	"sync"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/playlist"
	"rbhorst/cache/internal/rules"
	"rbhorst/cache/internal/store"
)

// These bound the index at about 2 MiB.
const (
	maxReels    = 64
	maxIndexed  = 100_000
	maxReadings = 8 // under way or waiting
)

// A reel is the files that one manifest names.
type reel struct {
	place // of the manifest itself

	source reelSource
	files  []indexed // by tag
	needs  map[uint64]Span
}

type reelSource struct {
	id     store.ID
	family string // which changes with the object's content
}

type indexed struct {
	tag  uint64
	slot rules.Slot
}

func (r *reel) addFiles(key uint32, track playlist.Track, hostRules []HostRule) {
	add := func(location string, slot rules.Slot, needs Span) {
		k, ok := keyOf(location, hostRules)
		if !ok {
			return
		}
		tag := tagOf(k.id())
		if r.files = append(r.files, indexed{tag, slot}); needs != byterange.Whole(-1) {
			if r.needs == nil {
				r.needs = map[uint64]Span{}
			}
			r.needs[tag] = needs
		}
	}
	add(track.Playlist, rules.Slot{Track: key, Index: rules.Extra}, byterange.Whole(-1))
	for slot, file := range slots(key, track.Files) {
		if len(r.files) >= maxIndexed {
			return
		}
		add(file.URL, slot, file.Span)
	}
}

// weight is the reel's memory, counted in indexed files.
func (r *reel) weight() int {
	weight := len(r.files) + 3*len(r.needs)
	if r.parent != nil {
		weight += r.parent.Memory() / 16
	}
	return weight
}

// reels is the index of the manifests that devices have read lately.
type reels struct {
	turn    sync.Mutex // one is read at a time, to bound memory
	reading sync.WaitGroup

	mu      sync.RWMutex
	all     []*reel // the latest first; each is read-only
	pending map[reelSource]chan struct{}
	closed  bool
}

func (rs *reels) init() { rs.pending = map[reelSource]chan struct{}{} }

func (rs *reels) close() {
	rs.mu.Lock()
	rs.closed = true
	rs.mu.Unlock()
	rs.reading.Wait()
}

// find returns the place of a file, or nil.
func (rs *reels) find(k key) *place {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	if len(rs.all) == 0 {
		return nil
	}
	tag := tagOf(k.id())
	for _, r := range rs.all {
		if i, ok := slices.BinarySearchFunc(r.files, tag, func(f indexed, tag uint64) int { return cmp.Compare(f.tag, tag) }); ok {
			return r.in(r.files[i].slot, r.needs[tag])
		}
	}
	return nil
}

// add reads a manifest in the background, unless it is known, and then calls finally.
// The result is closed when its files can be found.
func (rs *reels) add(id store.ID, family string, read func() *reel, finally func()) <-chan struct{} {
	source := reelSource{id, family}
	done, mine := rs.begin(source)
	if !mine {
		finally()
		return done
	}
	go func() {
		defer rs.reading.Done()
		defer close(done)
		defer finally()
		rs.turn.Lock()
		defer rs.turn.Unlock()
		r := cmp.Or(read(), &reel{})
		r.source = source
		sort.SliceStable(r.files, func(i, j int) bool { return r.files[i].tag < r.files[j].tag })
		rs.insert(r)
	}()
	return done
}

func (rs *reels) begin(source reelSource) (done chan struct{}, mine bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if done, underWay := rs.pending[source]; underWay {
		return done, false
	}
	done = make(chan struct{})
	known := slices.IndexFunc(rs.all, func(r *reel) bool { return r.source == source })
	if known > 0 {
		r := rs.all[known]
		rs.all = slices.Insert(slices.Delete(rs.all, known, known+1), 0, r)
	}
	if known >= 0 || rs.closed || len(rs.pending) >= maxReadings {
		close(done)
		return done, false
	}
	rs.pending[source] = done
	rs.reading.Add(1)
	return done, true
}

func (rs *reels) insert(r *reel) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	delete(rs.pending, r.source)
	rs.all = slices.Insert(slices.DeleteFunc(rs.all, func(old *reel) bool { return old.source.id == r.source.id }), 0, r)
	kept, files := 0, 0
	for _, r := range rs.all {
		if files += r.weight(); kept == maxReels || kept > 0 && files > maxIndexed {
			break
		}
		kept++
	}
	rs.all = slices.Delete(rs.all, kept, len(rs.all))
}
