package store

import (
	"slices"
	"sync"
	"time"
)

// A table finds the objects that are in memory. There is at most one Object
// for an ID, apart from retired ones that someone still reads.
type table struct {
	mu      sync.Mutex
	objects map[ID]*Object // held or hot
	retired map[generation]*Object
	hot     hotList

	uses    map[ID]time.Time // not yet on the disk
	lastUse time.Time
	lastAt  time.Time // when lastUse was set, on the monotonic clock
}

// A tenancy is an object's place in the table, guarded by the table's lock.
type tenancy struct {
	holders int
	retired bool // removed or replaced; its data goes with its last holder
	wanted  bool // a request asked for it, as opposed to a listing or the scrub

	// While it is hot.
	weight       int
	older, newer *Object
}

func (t *table) init() {
	t.objects = map[ID]*Object{}
	t.retired = map[generation]*Object{}
	t.uses = map[ID]time.Time{}
	t.lastAt = time.Now()
}

// find returns the object for id, held, or nil.
func (t *table) find(id ID, wanted bool) *Object {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.objects[id]
	if o == nil {
		return nil
	}
	if o.tenancy.holders == 0 {
		t.hot.remove(o)
	}
	o.tenancy.holders++
	o.tenancy.wanted = o.tenancy.wanted || wanted
	return o
}

// insert adds a new object, held.
func (t *table) insert(o *Object, wanted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	o.tenancy = tenancy{holders: 1, wanted: wanted}
	t.objects[o.id] = o
}

// retain adds a holder, unless the last one has already let go.
func (t *table) retain(o *Object) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o.tenancy.holders == 0 {
		return false
	}
	o.tenancy.holders++
	return true
}

// release drops a holder, and reports whether o's data must now be deleted.
func (t *table) release(o *Object) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o.tenancy.holders--; o.tenancy.holders > 0 {
		return false
	}
	if o.tenancy.retired {
		delete(t.retired, o.gen)
		return true
	}
	if !o.tenancy.wanted {
		delete(t.objects, o.id)
		return false
	}
	for t.hot.add(o); t.hot.overfull(); {
		delete(t.objects, t.hot.oldest.id)
		t.hot.remove(t.hot.oldest)
	}
	return false
}

// retire takes a held object out of the table. With onlyIfIdle it refuses if
// anyone else holds it or has just used it.
func (t *table) retire(o *Object, onlyIfIdle bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, justUsed := t.uses[o.id]
	if o.tenancy.retired || onlyIfIdle && (o.tenancy.holders > 1 || justUsed) {
		return false
	}
	o.tenancy.retired = true
	delete(t.objects, o.id)
	t.retired[o.gen] = o
	return true
}

func (t *table) anyOpen(members []Member) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(members, func(m Member) bool {
		o := t.objects[m.ID]
		return o != nil && o.tenancy.holders > 0
	})
}

func (t *table) isRetired(gen generation) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.retired[gen] != nil
}

func (t *table) inUse() (held []*Object) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, o := range t.objects {
		if o.tenancy.holders > 0 {
			held = append(held, o)
		}
	}
	return held
}

// use notes that id was just used. The times only ever rise, at least as fast
// as real time, so that the order of use survives a clock that steps back.
func (t *table) use(id ID, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := time.Now()
	t.lastUse, t.lastAt = latest(now.Round(0), t.lastUse.Add(at.Sub(t.lastAt))), at
	t.uses[id] = t.lastUse
}

// sawUse tells the table of a use that an earlier run recorded.
func (t *table) sawUse(used time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if used.After(t.lastUse.Add(time.Since(t.lastAt))) {
		t.lastUse, t.lastAt = used, time.Now()
	}
}

// Clock returns the time of the last use, plus the running time since.
func (s *Store) Clock() time.Time {
	t := &s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lastUse.Add(time.Since(t.lastAt))
}

func (t *table) takeUses() map[ID]time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	uses := t.uses
	t.uses = map[ID]time.Time{}
	return uses
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
