package store

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"
)

// A Verdict counts the bytes that Verify hashed and those that it dropped.
type Verdict struct{ Checked, Damaged int64 }

// Verify hashes every piece of the object and drops those that differ.
func (o *Object) Verify(ctx context.Context) (Verdict, error) {
	return o.verify(ctx, 0)
}

// verify rests after each piece for that many times as long as the piece took.
func (o *Object) verify(ctx context.Context, rest time.Duration) (Verdict, error) {
	var v Verdict
	for offset, more := int64(0), true; more; {
		began := time.Now()
		err := o.store.locked(o.id, func() error {
			i := o.pieces.search(offset)
			if more = i < len(o.pieces); !more {
				return nil
			}
			p, before := o.pieces[i], o.pieces.bytes()
			offset = p.End
			defer func() { v.Damaged += before - o.pieces.bytes() }()
			f, err := o.openChunk(p.Start / chunkSize)
			if err != nil {
				return err
			}
			defer f.Close()
			if i < len(o.pieces) && o.pieces[i].Span == p.Span && o.check(f.File, i) {
				v.Checked += p.Len()
			}
			return nil
		})
		if err != nil && !errors.Is(err, ErrDamaged) {
			return v, err
		}
		if !sleep(ctx, rest*time.Since(began)) {
			return v, ctx.Err()
		}
	}
	v.Checked += v.Damaged
	return v, nil
}

// scrub verifies one shard after another for as long as the store is open. It
// counts running time, so it needs no clock, and keeps its place on the disk.
func (s *Store) scrub(ctx context.Context) {
	const rest = 9 // a tenth of the disk's and one core's time
	text, _ := s.readSmallFile(scrubFile)
	next, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 8) // lost, it starts again
	shard := int(next)

	for last := time.Now(); ctx.Err() == nil; {
		if wait := time.Until(last.Add(s.space.scrubPeriod() / shardCount)); wait > 0 {
			sleep(ctx, min(wait, time.Second)) // the period may change meanwhile
			continue
		}
		last = time.Now()
		s.surveyShard(shard)
		visited := false
		_ = s.walkShard(ctx, shard, func(l Listing) error { // what cannot be read now is tried next time round
			visited = true
			_, _ = l.verify(ctx, rest)
			return nil
		})
		if shard = (shard + 1) % shardCount; visited && ctx.Err() == nil {
			_ = s.writeSmallFile(scrubFile, []byte(strconv.Itoa(shard)+"\n"))
		}
	}
}
