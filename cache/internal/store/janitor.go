package store

import (
	"context"
	"sort"
	"time"
)

// maxCandidates is how many of the least recently used objects a survey keeps.
const maxCandidates = 4096

// A candidate is an object that may be evicted if it has not been used since.
type candidate struct {
	id   ID
	used int64 // its .meta file's mtime
}

// The janitor evicts in exact order of last use without a list of all objects.
// A survey of the folders keeps only the oldest few thousand. Every other
// object is newer than those and can only get newer, so they go first, each
// unless it has been used meanwhile.
type janitor struct {
	store      *Store
	candidates []candidate // oldest first
	sawAll     bool        // the last survey found no more than it could keep
	restUntil  time.Time   // surveys that nobody waits for take a tenth of the time at most
}

func (j *janitor) run(ctx context.Context) {
	sp := &j.store.space
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for ctx.Err() == nil {
		j.store.recordUses()
		j.store.measureDisk()
		runningLow := !j.sawAll && len(j.candidates) < maxCandidates/4 && sp.crowded(8)
		if (sp.addDoubts(0) > 0 || runningLow) && time.Now().After(j.restUntil) {
			j.survey(ctx)
		}
		j.makeRoom(ctx)
		sp.endRound(!sp.hasRoom(256<<10) && sp.crowded(1))

		select {
		case <-ctx.Done():
		case <-tick.C:
			j.store.handles.sweep()
		case <-sp.wake:
			if sp.crowded(1) && len(j.candidates) == 0 {
				sleep(ctx, 10*time.Millisecond) // every write wakes a janitor who has nothing to evict
			}
		}
	}
}

func (j *janitor) makeRoom(ctx context.Context) {
	sp := &j.store.space
	for j.evict(ctx); sp.crowded(1) && ctx.Err() == nil; {
		if time.Now().Before(j.restUntil) {
			return
		}
		j.survey(ctx)
		if j.evict(ctx) == 0 {
			j.restUntil = latest(j.restUntil, time.Now().Add(200*time.Millisecond))
			return
		}
	}
}

// evict works through the candidates until there is room, and returns how many
// it removed or postponed. Progress earns the next survey at once.
func (j *janitor) evict(ctx context.Context) (removed int) {
	s := j.store
	removed = s.evictDemoted()
	for len(j.candidates) > 0 && s.space.crowded(1) && ctx.Err() == nil {
		next := j.candidates[0]
		j.candidates = j.candidates[1:]
		if s.evictCandidate(next) {
			removed++
			j.restUntil = time.Time{}
		}
	}
	return removed
}

// survey recounts the store and finds new candidates.
func (j *janitor) survey(ctx context.Context) {
	s, began := j.store, time.Now()
	doubts := s.space.addDoubts(0)
	s.recordUses()

	var oldest []candidate
	trim := func() {
		sort.Slice(oldest, func(i, j int) bool { return oldest[i].used < oldest[j].used })
		oldest = oldest[:min(len(oldest), maxCandidates)]
	}
	for shard := range shardCount {
		if ctx.Err() != nil {
			return
		}
		if oldest = append(oldest, s.surveyShard(shard)...); len(oldest) > 2*maxCandidates {
			trim()
		}
		if j.evict(ctx) > 0 {
			s.space.endRound(false)
		}
	}
	trim()
	j.candidates, j.sawAll = oldest, len(oldest) < maxCandidates
	j.restUntil = time.Now().Add(9 * time.Since(began))
	s.space.addDoubts(-doubts)
	s.measureDisk()
}

func (s *Store) recordUses() {
	for id, used := range s.table.takeUses() {
		s.demoted.noteUse(id)
		_ = s.locked(id, func() error { return s.recordUse(id, used) }) // it may have been removed since
	}
}

func (s *Store) recordUse(id ID, used time.Time) error {
	return s.objects.Chtimes(id.path(metaSuffix), used, used)
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
