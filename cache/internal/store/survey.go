package store

import (
	"errors"
	"io"
	"os"
	"slices"
	"time"
)

// belongings are the files in a shard that carry one ID.
type belongings struct {
	used        time.Time // zero without a .meta file
	pinned      bool
	generations []generation
	temp        bool
}

// untidy reports whether a crash or another program may have left files that
// no object owns.
func (b *belongings) untidy() bool {
	return b.temp || len(b.generations) > 1 || len(b.generations) > 0 && b.used.IsZero()
}

// surveyShard corrects a shard's tally, clears away its leftovers, and returns
// its unpinned objects. It reads without the shard's lock, which could hold up
// viewers for seconds, and counts again if the shard changed meanwhile.
func (s *Store) surveyShard(shard int) []candidate {
	var found map[ID]belongings
	for triesLeft, settled := 3, false; !settled; triesLeft-- {
		before := s.space.changeCount(shard)
		var counted tally
		var err error
		if found, counted, err = s.countShard(shard); err != nil {
			return nil
		}
		s.shards[shard].Lock()
		if settled = triesLeft == 1 || s.space.changeCount(shard) == before; settled {
			s.space.correct(shard, counted)
		}
		s.shards[shard].Unlock()
	}

	var candidates []candidate
	untidy := map[ID]bool{}
	for id, b := range found {
		if b.untidy() {
			untidy[id] = true
		}
		if !b.used.IsZero() && !b.pinned {
			candidates = append(candidates, candidate{id, b.used.UnixNano()})
			s.table.sawUse(b.used)
		}
	}
	if len(untidy) > 0 {
		s.tidy(shard, untidy)
	}
	return candidates
}

func (s *Store) countShard(shard int) (map[ID]belongings, tally, error) {
	found := map[ID]belongings{}
	var counted tally
	err := s.eachFile(shard, func(file os.FileInfo, id ID, gen generation, kind fileKind) {
		b := found[id]
		switch kind {
		case metaFile:
			b.used = file.ModTime()
			counted.Objects++
		case pinFile:
			b.pinned = true
		case tempFile:
			b.temp = true
		case dataFile:
			if !slices.Contains(b.generations, gen) {
				b.generations = append(b.generations, gen)
			}
		}
		counted.Bytes += diskBytes(file)
		found[id] = b
	})
	return found, counted, err
}

// tidy removes those files of the given objects that nothing owns.
func (s *Store) tidy(shard int, objects map[ID]bool) {
	type suspect struct {
		name string
		id   ID
		gen  generation // zero for a temporary file
	}
	var suspects []suspect
	_ = s.eachFile(shard, func(file os.FileInfo, id ID, gen generation, kind fileKind) { // the next survey tries again
		if objects[id] && (kind == dataFile || kind == tempFile) {
			suspects = append(suspects, suspect{file.Name(), id, gen})
		}
	})
	for _, file := range suspects {
		_ = s.locked(file.id, func() error {
			if !s.owns(file.id, file.gen) {
				s.unlink(file.id, shardName(shard)+"/"+file.name)
			}
			return nil
		})
	}
}

// owns reports whether a generation's files are still needed, or may be.
func (s *Store) owns(id ID, gen generation) bool {
	o, err := s.acquire(id, false)
	if err == nil {
		defer o.releaseLocked()
		return o.gen == gen || s.table.isRetired(gen)
	}
	return !errors.Is(err, ErrNotFound) || s.table.isRetired(gen)
}

// eachFile visits the files in a shard that have names of ours.
func (s *Store) eachFile(shard int, visit func(os.FileInfo, ID, generation, fileKind)) error {
	dir, err := s.objects.Open(shardName(shard))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Close()
	for {
		files, err := dir.Readdir(256)
		for _, file := range files {
			if id, gen, kind := parseName(file.Name()); kind != foreignFile && id.shard() == shard {
				visit(file, id, gen, kind)
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
