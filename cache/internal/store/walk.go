package store

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A Listing is an object as a walk finds it.
type Listing struct {
	*Object
	Used   time.Time
	Pinned bool
}

// Walk visits every object, in no useful order, without counting as a use. The
// object is held until visit returns.
func (s *Store) Walk(ctx context.Context, visit func(Listing) error) error {
	s.recordUses()
	for shard := range shardCount {
		if err := s.walkShard(ctx, shard, visit); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) walkShard(ctx context.Context, shard int, visit func(Listing) error) error {
	found, _, err := s.countShard(shard)
	if err != nil {
		return err
	}
	for id, files := range found {
		listing := Listing{Used: files.used, Pinned: files.pinned}
		err := s.locked(id, func() (err error) {
			listing.Object, err = s.acquire(id, false)
			return err
		})
		if errors.Is(err, ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		err = visit(listing)
		listing.Release()
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// Listing returns the object as a walk would find it.
func (o *Object) Listing() Listing {
	o.store.recordUses()
	return Listing{Object: o, Used: o.store.lastUse(o.id), Pinned: o.Pinned()}
}

// Stored returns how many bytes of the object are stored.
func (o *Object) Stored() int64 {
	o.mu.RLock()
	defer o.mu.RUnlock()
	return o.pieces.bytes()
}

// Remove takes the object, its parts and their pins out of the store, however long
// the disk takes.
func (o *Object) Remove() error {
	if err := o.store.locked(o.id, o.remove); err != nil {
		return err
	}
	return o.withParts((*Object).remove)
}

func (o *Object) remove() error {
	retired := o.retire(false)
	o.store.unlink(o.id, o.id.path(pinSuffix))
	if _, err := o.store.objects.Lstat(o.id.path(metaSuffix)); retired && err == nil {
		return errors.New("the disk refuses to delete files: check whether it is mounted read-only")
	}
	return nil
}

// Pin exempts the object, its parts and their later versions from eviction, or ends that.
func (o *Object) Pin(pinned bool) error {
	defer o.store.space.wakeJanitor()
	if err := o.store.locked(o.id, func() error { return o.setPin(pinned) }); err != nil {
		return err
	}
	// Each part has a pin of its own, so that surveys pass over it.
	return o.withParts(func(part *Object) error { return part.setPin(pinned) })
}

func (o *Object) setPin(pinned bool) error {
	if !pinned {
		o.store.unlink(o.id, o.id.path(pinSuffix))
		return nil
	}
	f, err := o.store.create(o.id, o.id.path(pinSuffix), 0)
	if err != nil {
		return err
	}
	return f.Close()
}

// Pinned reports whether the object is exempt from eviction.
func (o *Object) Pinned() bool { return o.store.pinned(o.id) }

// Sync puts all that was written so far on the disk.
func (s *Store) Sync() error {
	raw, err := s.dir.SyscallConn()
	if err != nil {
		return err
	}
	var syncErr error
	if raw.Control(func(fd uintptr) { syncErr = unix.Syncfs(int(fd)) }) != nil {
		return ErrClosed
	}
	return s.noteWrite(syncErr)
}

func (s *Store) pinned(id ID) bool {
	_, err := s.objects.Lstat(id.path(pinSuffix))
	return !errors.Is(err, os.ErrNotExist)
}
