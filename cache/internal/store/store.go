// Package store keeps objects on the cache disk; docs/format.md describes the
// files.
//
// There is no index to load, damage or outgrow: an object's key names its
// files, and memory holds only the objects in use and a bounded set of recent
// ones. Nothing is synced while running. Instead every stored byte is under a
// hash, and a byte that a crash or another program may have touched is checked
// before it is used.
package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// What can go wrong that callers tell apart.
var (
	ErrNotFound = errors.New("not in the cache")
	ErrDamaged  = errors.New("the stored bytes were damaged and have been dropped")
	ErrFull     = errors.New("the cache has no room")
	ErrStalled  = errors.New("the cache disk is not answering")
	ErrClosed   = errors.New("the cache disk is gone")
	ErrLocked   = errors.New("another rbhorst is using this folder")
)

// Limits bounds a store. A zero field chooses its default.
type Limits struct {
	Size        int64         // default: half of the free space, counting the store's own as free
	MinFree     int64         // default: 5% of the disk, at most 1 GiB
	ScrubPeriod time.Duration // running time for one check of every hash; default 30 days
}

// A Store is an open cache folder. It is safe for concurrent use.
type Store struct {
	path    string
	now     func() time.Time
	dir     *os.File // holds the folder's lock
	root    *os.Root
	objects *os.Root

	// epoch changes with every unclean stop. A hash recorded under another
	// epoch says nothing about what reached the disk.
	epoch uint64
	// fragile filesystems have no journal. After a power cut two files may share
	// clusters, and a write to one then changes the other, at any later time and
	// with no sign. There, no check holds for longer than one read.
	fragile bool

	// A shard's lock is held for all I/O on its objects, and is taken before
	// any other lock.
	shards  [shardCount]sync.Mutex
	table   table
	space   space
	demoted demoted
	handles handles

	stalls  atomic.Int32 // operations that have outlasted their patience
	failed  atomic.Bool  // the disk has refused a write for good
	closed  atomic.Bool
	damaged atomic.Int64 // bytes dropped because they were not as written
	buffers sync.Pool    // of *Buffer

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open opens or creates the store in the folder at path, which must exist. It
// takes the same time whatever the store holds.
func Open(path string, limits Limits, now func() time.Time) (*Store, error) {
	s := &Store{path: path, now: now}
	s.table.init()
	s.space.init(limits)
	if err := s.openFolder(); err != nil {
		s.closeFolder()
		return nil, err
	}
	s.measureDisk()
	var remote bool
	if s.fragile, remote = kindOf(s.dir); !s.fragile && !remote {
		s.handles.open = map[chunkID][]*handle{}
	}

	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.workers.Go(func() { (&janitor{store: s}).run(ctx) })
	s.workers.Go(func() { s.scrub(ctx) })
	return s, nil
}

func (s *Store) openFolder() (err error) {
	if s.root, err = os.OpenRoot(s.path); err != nil {
		return err
	}
	if s.dir, err = s.root.Open("."); err != nil {
		return err
	}
	if errors.Is(unix.Flock(int(s.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return ErrLocked
	}
	if err := s.claimFormat(); err != nil {
		return err
	}
	if err := unix.Access(s.path, unix.W_OK); err != nil {
		return fmt.Errorf("cannot write: %w", err)
	}
	if err := s.root.Mkdir(objectsDir, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	if s.objects, err = s.root.OpenRoot(objectsDir); err != nil {
		return err
	}

	last, clean, err := s.takeCleanStop()
	if clean {
		s.epoch = last.Epoch
		s.table.lastUse = last.LastUse
		s.space.restore(last.Shards)
	} else {
		s.epoch = rand.Uint64() | 1 // never zero, which marks an unchecked piece
		s.space.doubt()
	}
	return err
}

// kindOf tells whether a folder's filesystem is fragile, and whether it may ask a server even
// about a file that is open.
func kindOf(dir *os.File) (fragile, remote bool) {
	var disk unix.Statfs_t
	if unix.Fstatfs(int(dir.Fd()), &disk) != nil {
		return true, true
	}
	kind := uint32(disk.Type)
	return kind == unix.MSDOS_SUPER_MAGIC || kind == unix.EXFAT_SUPER_MAGIC || kind == unix.FUSE_SUPER_MAGIC,
		kind == unix.NFS_SUPER_MAGIC || kind == unix.CIFS_SUPER_MAGIC || kind == unix.SMB2_SUPER_MAGIC || kind == unix.V9FS_MAGIC
}

// Present reports whether the store's path still leads to this store, on a
// disk that works.
func (s *Store) Present() bool {
	here, err := s.objects.Stat(".")
	if err != nil || s.failed.Load() {
		return false
	}
	there, err := os.Stat(filepath.Join(s.path, objectsDir))
	if err != nil || !os.SameFile(here, there) {
		return false
	}
	_, err = s.root.Stat(formatFile)
	return err == nil
}

// Close puts everything on the disk and records a clean stop, unless the disk
// is no longer there. Objects still held fail with ErrClosed from then on.
func (s *Store) Close() error {
	s.stop()
	s.workers.Wait()
	s.handles.stop()
	defer s.closeFolder()

	for i := range s.shards {
		s.shards[i].Lock()
		defer s.shards[i].Unlock()
	}
	s.closed.Store(true)
	if !s.Present() {
		return nil
	}
	for _, o := range s.table.inUse() {
		o.sealAll()
	}
	for id, used := range s.table.takeUses() {
		_ = s.recordUse(id, used) // it may have been removed since
	}
	if err := s.Sync(); err != nil {
		return fmt.Errorf("flush %s: %w", s.path, err)
	}
	return s.putCleanStop()
}

func (s *Store) closeFolder() {
	// Nothing was written through these, so closing them cannot lose anything.
	if s.objects != nil {
		_ = s.objects.Close()
	}
	if s.dir != nil {
		_ = s.dir.Close()
	}
	if s.root != nil {
		_ = s.root.Close()
	}
}

// noteWrite passes on the result of a write, after learning from it.
func (s *Store) noteWrite(err error) error {
	var errno unix.Errno
	if !errors.As(err, &errno) {
		return err
	}
	switch errno {
	case unix.ENOSPC, unix.EDQUOT:
		s.space.wakeJanitor()
		return ErrFull
	case unix.EIO, unix.EROFS, unix.ENODEV, unix.ENXIO, unix.ENOTCONN:
		s.failed.Store(true)
	}
	return err
}
