package store

import "time"

// evictCandidate removes an object, and the rest of its title, unless it has been used
// since the survey. It reports whether the next survey will find things changed.
func (s *Store) evictCandidate(c candidate) bool {
	if s.lastUse(c.id).UnixNano() != c.used {
		return false
	}
	var head ID
	var isPart bool
	if s.with(c.id, func(o *Object) error { head, isPart = o.headID(); return nil }) != nil {
		return false // one that cannot be read is passed over
	}
	if !isPart {
		return s.evictTitle(c.id)
	}
	switch used := s.lastUse(head); {
	case used.IsZero():
		return s.evictTitle(c.id)
	case used.UnixNano() > c.used:
		// A part is as young as its title. Dating it so only now spares a write to
		// every part at every use.
		return s.locked(c.id, func() error { return s.recordUse(c.id, used) }) == nil
	}
	return s.evictTitle(head)
}

// evictTitle takes the head first, so that a crash leaves single files and never a
// title that seems whole.
func (s *Store) evictTitle(id ID) bool {
	var evicted *Object
	_ = s.with(id, func(o *Object) error { // as in evictCandidate
		if !s.pinned(id) && !s.table.anyOpen(o.members) && o.retire(true) {
			evicted = o
		}
		return nil
	})
	if evicted == nil {
		return false
	}
	_ = evicted.withParts(func(part *Object) error { // those that are left go singly
		if !s.pinned(part.id) {
			part.retire(true)
		}
		return nil
	})
	return true
}

// lastUse is zero for an object that is not there.
func (s *Store) lastUse(id ID) time.Time {
	info, err := s.objects.Lstat(id.path(metaSuffix))
	if err != nil {
		return time.Time{}
	}
	return info.ModTime()
}
