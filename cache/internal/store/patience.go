package store

import (
	"sync/atomic"
	"time"
)

// patience is how long a viewer waits for the disk before going without it.
const patience = 2 * time.Second

// locked runs work under the lock of id's shard, unless the store is closed.
func (s *Store) locked(id ID, work func() error) error {
	s.shards[id.shard()].Lock()
	defer s.shards[id.shard()].Unlock()
	if s.closed.Load() {
		return ErrClosed
	}
	return work()
}

// Stalled reports whether the disk is overdue with an answer.
func (s *Store) Stalled() bool { return s.stalls.Load() > 0 }

// promptly is locked for callers who must not hang with a dying disk. A system
// call cannot be interrupted, so overdue work is left to finish alone, and its
// result then goes to abandon. Until it does, new work is refused at once.
func promptly[T any](s *Store, id ID, work func() (T, error), abandon func(T)) (T, error) {
	var none T
	if s.Stalled() {
		return none, ErrStalled
	}
	var (
		result  T
		err     error
		settled atomic.Bool // whoever sets it second finds that the other has gone on
		done    = make(chan struct{})
	)
	go func() {
		err = s.locked(id, func() (err error) { result, err = work(); return err })
		if !settled.Swap(true) {
			close(done)
			return
		}
		if err == nil && abandon != nil {
			abandon(result)
		}
		s.stalls.Add(-1)
	}()

	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case <-done:
		return result, err
	case <-timer.C:
	}
	s.stalls.Add(1)
	if settled.Swap(true) {
		s.stalls.Add(-1)
		<-done
		return result, err
	}
	return none, ErrStalled
}

// useDisk is promptly for work on an object that the caller holds. The object
// stays in use while overdue work goes on.
func useDisk[T any](o *Object, work func() (T, error), abandon func(T)) (T, error) {
	return promptly(o.store, o.id, func() (T, error) {
		if !o.store.table.retain(o) {
			var none T
			return none, ErrNotFound
		}
		defer o.releaseLocked()
		return work()
	}, abandon)
}

// change is useDisk for work that has no result.
func (o *Object) change(work func() error) error {
	_, err := useDisk(o, func() (struct{}, error) { return struct{}{}, work() }, nil)
	return err
}
