package store

import (
	"slices"
	"sync"
	"time"
)

const (
	maxDemoted = 256
	// A title that has been left alone this long is no longer being played.
	demotedIdle = 5 * time.Minute
)

// demoted are the titles that go before all others. A restart forgets them.
type demoted struct {
	mu     sync.Mutex
	titles []demotion // the least recently used first
}

type demotion struct {
	id   ID
	used time.Time // on the running clock
}

// Demote makes a title the first to be evicted, or takes that back.
func (s *Store) Demote(id ID, demote bool) { s.demoted.move(id, func(bool) bool { return demote }) }

// move takes a title out, and puts it in last if stays says so.
func (d *demoted) move(id ID, stays func(wasIn bool) bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	before := len(d.titles)
	if d.titles = slices.DeleteFunc(d.titles, func(t demotion) bool { return t.id == id }); stays(len(d.titles) < before) {
		d.titles = append(d.titles[max(len(d.titles)+1-maxDemoted, 0):], demotion{id, time.Now()})
	}
}

func (d *demoted) noteUse(id ID) { d.move(id, func(wasIn bool) bool { return wasIn }) }

func (d *demoted) firstIdle() (ID, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.titles) == 0 || time.Since(d.titles[0].used) < demotedIdle {
		return ID{}, false
	}
	return d.titles[0].id, true
}

// evictDemoted removes them until there is room, and returns how many.
func (s *Store) evictDemoted() (removed int) {
	for s.space.crowded(1) {
		id, idle := s.demoted.firstIdle()
		if !idle {
			break
		}
		whole := id
		gone := s.with(id, func(o *Object) error {
			if head, isPart := o.headID(); isPart && !s.lastUse(head).IsZero() {
				whole = head
			}
			return nil
		}) != nil
		if !gone && s.evictTitle(whole) {
			gone, removed = true, removed+1
		}
		s.Demote(id, !gone) // one that is open or pinned waits for another turn
	}
	return removed
}
