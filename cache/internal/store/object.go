package store

import (
	"errors"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/rules"
)

// An Object is one version of a stored reply, whole or in part. Whoever gets
// one must Release it. Its bytes stay readable until then, even if it is
// removed or replaced meanwhile.
type Object struct {
	store   *Store
	id      ID
	gen     generation
	entry   atomic.Pointer[rules.Entry]
	tenancy tenancy

	retractions atomic.Int32

	// Changing pieces takes both the shard's lock and mu, so that reading them
	// takes either one, and never has to wait for the disk.
	mu      sync.RWMutex
	pieces  pieces
	members []Member // of a head; guarded as pieces are, and only appended to

	// Guarded by the shard's lock.
	stamps  map[int64]int64 // per chunk, its file's mtime as we left it
	journal journal
}

// Get returns the object for id, or ErrNotFound.
func (s *Store) Get(id ID) (*Object, error) {
	if s.Stalled() {
		return nil, ErrStalled
	}
	if o := s.table.find(id, true); o != nil {
		return o, nil
	}
	return promptly(s, id, func() (*Object, error) { return s.acquire(id, true) }, (*Object).Release)
}

// Put returns the object for id that holds entry's version. If the stored one
// is that version, it is returned as it is; if not, an empty one replaces it.
func (s *Store) Put(id ID, entry *rules.Entry, sameVersion func(*rules.Entry) bool) (*Object, error) {
	s.space.awaitRoom(0)
	return promptly(s, id, func() (*Object, error) {
		old, err := s.acquire(id, true)
		switch {
		case err == nil && sameVersion(old.Entry()):
			return old, nil
		case err == nil:
			old.retire(false)
			old.releaseLocked()
		case !errors.Is(err, ErrNotFound):
			return nil, err
		}
		if !s.space.hasRoom(0) {
			return nil, ErrFull
		}
		o := &Object{store: s, id: id, gen: generation(rand.Uint64()), stamps: map[int64]int64{}}
		o.entry.Store(entry)
		if err := o.rewriteJournal(); err != nil {
			return nil, err
		}
		s.table.insert(o, true)
		return o, nil
	}, (*Object).Release)
}

// acquire finds or loads an object. The shard's lock is held.
func (s *Store) acquire(id ID, wanted bool) (*Object, error) {
	if o := s.table.find(id, wanted); o != nil {
		return o, nil
	}
	o, err := s.load(id)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, ErrNotFound
	case errors.Is(err, ErrDamaged):
		s.unlinkMeta(id)
		s.space.doubt() // the survey clears away its data
		return nil, ErrNotFound
	case err != nil:
		return nil, err
	}
	s.table.insert(o, wanted)
	return o, nil
}

// Entry returns the object's current description.
func (o *Object) Entry() *rules.Entry { return o.entry.Load() }

// Update changes the description. It takes effect even if it cannot be saved:
// no later bytes are recorded until it has been.
func (o *Object) Update(change func(rules.Entry) *rules.Entry) {
	for {
		old := o.entry.Load()
		if o.entry.CompareAndSwap(old, change(*old)) {
			break
		}
	}
	_ = o.change(func() error { return o.record() })
}

// Touch makes the object, and its title, the last to be evicted.
func (o *Object) Touch() {
	now := o.store.now()
	o.store.table.use(o.id, now)
	if head, isPart := o.headID(); isPart {
		o.store.table.use(head, now)
	}
}

// Retain adds a holder, who must Release the object too.
func (o *Object) Retain() { o.store.table.retain(o) }

// Release lets go of the object.
func (o *Object) Release() {
	if !o.store.table.release(o) {
		return
	}
	_, err := promptly(o.store, o.id, func() (struct{}, error) { o.deleteData(); return struct{}{}, nil }, nil)
	if err != nil {
		o.store.space.doubt() // the survey clears away what is left
	}
}

func (o *Object) releaseLocked() {
	if o.store.table.release(o) {
		o.deleteData()
	}
}

// Discard takes the object out of the store. A pin stays, for its next version.
func (o *Object) Discard() {
	if o.change(func() error { o.retire(false); return nil }) != nil {
		o.Update(func(e rules.Entry) *rules.Entry { e.Invalid = true; return &e })
	}
}

// retire is Discard with the shard's lock held.
func (o *Object) retire(onlyIfIdle bool) bool {
	if !o.store.table.retire(o, onlyIfIdle) {
		return false
	}
	o.store.unlinkMeta(o.id)
	return true
}

func (s *Store) unlinkMeta(id ID) {
	if s.unlink(id, id.path(metaSuffix)) {
		s.space.add(id, tally{Objects: -1})
	}
}

func (o *Object) deleteData() {
	o.store.handles.forget(o.gen)
	for chunk := range o.stamps {
		o.store.unlink(o.id, o.id.dataPath(o.gen, chunk))
	}
}

// StoredUntil returns where the run of stored bytes that begins at want.Start
// ends, looking no further than want.End. It is want.Start if there is none.
func (o *Object) StoredUntil(want byterange.Span) int64 {
	o.mu.RLock()
	defer o.mu.RUnlock()
	return o.pieces.runEnd(want)
}

// MissingUntil returns where the first run of at least minRun stored bytes in
// want begins, or want.End if there is none. A run that finishes want counts
// whatever its length.
func (o *Object) MissingUntil(want byterange.Span, minRun int64) int64 {
	o.mu.RLock()
	defer o.mu.RUnlock()
	for at := want.Start; ; {
		i := o.pieces.search(at)
		if i == len(o.pieces) || o.pieces[i].Start >= want.End {
			return want.End
		}
		start := max(at, o.pieces[i].Start)
		at = o.pieces.runEnd(byterange.Span{Start: start, End: want.End})
		if at-start >= minRun || at == want.End {
			return start
		}
	}
}

// Complete reports whether every byte of the object is stored.
func (o *Object) Complete() bool {
	whole := byterange.Whole(o.Entry().Length)
	return o.StoredUntil(whole) == whole.End
}

// weight is the object's memory, counted in pieces.
func (o *Object) weight() int {
	o.mu.RLock()
	defer o.mu.RUnlock()
	return len(o.pieces) + len(o.members)/4
}

// editPieces is the one way to change pieces. The shard's lock is held.
func (o *Object) editPieces(edit func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	edit()
}
