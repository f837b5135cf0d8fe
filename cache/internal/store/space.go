package store

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// roomWait is how long a write waits for eviction before it is skipped.
const roomWait = time.Second

// A tally is what some part of the store holds.
type tally struct {
	Bytes   int64 `json:"bytes"`
	Objects int64 `json:"objects"`
}

func (t tally) plus(other tally) tally {
	return tally{t.Bytes + other.Bytes, t.Objects + other.Objects}
}

// space keeps the account of what the store holds and may hold.
type space struct {
	wake chan struct{} // asks the janitor for a round

	mu       sync.Mutex
	limits   Limits
	shards   [shardCount]tally
	changes  [shardCount]uint32 // lets a survey see that a shard moved under it
	total    tally
	doubts   int // reasons to distrust the tallies that no survey has cleared
	free     int64
	diskSize int64
	full     bool          // eviction cannot help just now, so nobody waits for it
	round    chan struct{} // closed when the janitor has next made room or given up
}

// Usage is a store's size.
type Usage struct {
	Bytes, Objects int64
	Limit          int64 // what the store may hold, given the disk as it is
	Free, DiskSize int64
	Damaged        int64 // bytes dropped since Open because they were not as written
	Counting       bool  // Bytes and Objects are being recounted
	Full           bool  // nothing more can be evicted
}

// Usage returns the store's size, from memory.
func (s *Store) Usage() Usage {
	sp := &s.space
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return Usage{
		Bytes: max(sp.total.Bytes, 0), Objects: max(sp.total.Objects, 0), Limit: sp.capacity(), Free: sp.free, DiskSize: sp.diskSize,
		Damaged: s.damaged.Load(), Counting: sp.doubts > 0, Full: sp.full,
	}
}

// SetLimits changes the limits, and evicts in the background to meet them.
func (s *Store) SetLimits(limits Limits) {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	if s.space.limits != limits {
		s.space.limits = limits
		s.space.wakeJanitor()
	}
}

func (s *Store) measureDisk() {
	var disk unix.Statfs_t
	if unix.Fstatfs(int(s.dir.Fd()), &disk) != nil {
		return
	}
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	unit := uint64(disk.Bsize)
	s.space.free, s.space.diskSize = int64(disk.Bavail*unit), int64(disk.Blocks*unit)
}

func (sp *space) init(limits Limits) {
	sp.limits = limits
	sp.wake = make(chan struct{}, 1)
	sp.round = make(chan struct{})
}

// capacity is the size limit or what the disk has room for, whichever is less.
func (sp *space) capacity() int64 {
	available := sp.total.Bytes + sp.free
	floor := sp.limits.MinFree
	if floor == 0 || floor >= sp.diskSize { // a slip of the unit must not empty the cache
		floor = min(sp.diskSize/20, 1<<30)
	}
	return max(min(cmp.Or(sp.limits.Size, available/2), available-floor), 0)
}

// headroom is kept empty so that writes seldom wait for eviction.
func (sp *space) headroom() int64 {
	capacity := sp.capacity()
	return min(max(capacity/32, 256<<10), 64<<20, capacity/2)
}

// crowded reports whether fewer than that many headrooms are left.
func (sp *space) crowded(headrooms int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return sp.total.Bytes+headrooms*sp.headroom() > sp.capacity()
}

func (sp *space) hasRoom(bytes int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return sp.total.Bytes+bytes < sp.capacity()
}

// awaitRoom reports whether bytes fit, after a short wait for eviction if they
// do not. One wait in vain spares the writes after it.
func (sp *space) awaitRoom(bytes int64) bool {
	if !sp.crowded(1) && sp.hasRoom(bytes) {
		return true
	}
	deadline := time.After(roomWait)
	for {
		sp.mu.Lock()
		round, full := sp.round, sp.full
		sp.mu.Unlock()
		sp.wakeJanitor()
		if fits := sp.hasRoom(bytes); fits || full {
			return fits
		}
		select {
		case <-round:
		case <-deadline:
			sp.endRound(true)
		}
	}
}

func (sp *space) endRound(full bool) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.full = full
	close(sp.round)
	sp.round = make(chan struct{})
}

func (sp *space) wakeJanitor() {
	select {
	case sp.wake <- struct{}{}:
	default:
	}
}

func (sp *space) add(id ID, change tally) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.shards[id.shard()] = sp.shards[id.shard()].plus(change)
	sp.changes[id.shard()]++
	sp.total = sp.total.plus(change)
	sp.free -= change.Bytes
}

func (sp *space) changeCount(shard int) uint32 {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return sp.changes[shard]
}

// correct replaces a shard's tally with a counted one.
func (sp *space) correct(shard int, counted tally) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	old := sp.shards[shard]
	sp.total = sp.total.plus(counted).plus(tally{-old.Bytes, -old.Objects})
	sp.shards[shard] = counted
}

// doubt asks for a survey, because the disk is not as the tallies say.
func (sp *space) doubt() { sp.addDoubts(1) }

func (sp *space) addDoubts(n int) int {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.doubts += n
	return sp.doubts
}

func (sp *space) restore(shards []tally) {
	if len(shards) != shardCount {
		sp.doubt()
		return
	}
	for shard, counted := range shards {
		sp.correct(shard, counted)
	}
}

func (sp *space) tallies() []tally {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.doubts > 0 {
		return nil
	}
	return slices.Clone(sp.shards[:])
}

func (sp *space) scrubPeriod() time.Duration {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return cmp.Or(sp.limits.ScrubPeriod, 30*24*time.Hour)
}
