package store

import (
	"crypto/sha256"
	"hash"
	"slices"
	"sort"

	"rbhorst/cache/internal/byterange"
)

// A piece is a run of stored bytes inside one block, with its hash. Most are
// whole blocks; the rest come from seeks, small ranges and abandoned views,
// and become one piece when their block is full.
type piece struct {
	byterange.Span
	sum     [sha256.Size]byte
	growing hash.Hash // in place of sum, while bytes are still being added
	checked bool      // the disk is known to hold what was hashed

	signature *Signature // nil if all its bytes came from the origin
}

func (p *piece) digest() [sha256.Size]byte {
	if p.growing != nil {
		return [sha256.Size]byte(p.growing.Sum(nil))
	}
	return p.sum
}

// pieces are in order and do not overlap.
type pieces []piece

// search returns the index of the first piece that ends after offset.
func (ps pieces) search(offset int64) int {
	return sort.Search(len(ps), func(i int) bool { return ps[i].End > offset })
}

// overlapping returns the bounds of the pieces that share a byte with span.
func (ps pieces) overlapping(span byterange.Span) (from, to int) {
	from = ps.search(span.Start)
	for to = from; to < len(ps) && ps[to].Start < span.End; {
		to++
	}
	return from, to
}

func (ps pieces) runEnd(want byterange.Span) int64 {
	end := want.Start
	for i := ps.search(end); i < len(ps) && ps[i].Start <= end && end < want.End; i++ {
		end = ps[i].End
	}
	return min(end, want.End)
}

// put adds p in place of whatever it overlaps.
func (ps pieces) put(p piece) pieces {
	from, to := ps.overlapping(p.Span)
	return slices.Replace(ps, from, to, p)
}

func (ps pieces) bytes() (total int64) {
	for i := range ps {
		total += ps[i].Len()
	}
	return total
}

// around returns the aligned span of the given size that offset lies in.
func around(offset, size int64) byterange.Span {
	start := offset - offset%size
	return byterange.Span{Start: start, End: start + size}
}
