package store

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"hash"
	"slices"

	"rbhorst/cache/internal/byterange"
)

var errContested = errors.New("another router has signed other bytes for this place")

// A Signer is the public key of a router that took a block from the origin.
type Signer [32]byte

// A Signature came with a neighbour's bytes. The store keeps it, and does not
// check it.
type Signature struct {
	Signer Signer
	Value  [64]byte
}

// Verified is what is known of a neighbour's bytes once they have matched their proof.
type Verified struct {
	Signature *Signature // covers them, and what their block holds before them
	// Hash, if set, has taken in the block up to their end. The store keeps it, rather than
	// hash them again.
	Hash hash.Hash
}

// ID returns the object's name.
func (o *Object) ID() ID { return o.id }

// BlockAround returns the block that offset lies in. The length must be known.
func (o *Object) BlockAround(offset int64) byterange.Span {
	block := around(offset, BlockSize)
	block.End = min(block.End, o.Entry().Length)
	return block
}

// WholeBlock returns the hash of a block that is stored whole, and its signature
// unless every byte of it came from the origin.
func (o *Object) WholeBlock(block byterange.Span) (sum [sha256.Size]byte, signature *Signature, ok bool) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	i := o.pieces.search(block.Start)
	if i == len(o.pieces) || o.pieces[i].Span != block || o.pieces[i].growing != nil {
		return sum, nil, false
	}
	return o.pieces[i].sum, o.pieces[i].signature, true
}

// WholeBlocks returns the first runs of blocks that WholeBlock would give.
func (o *Object) WholeBlocks(limit int) (runs []byterange.Span) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	for _, p := range o.pieces {
		switch last := len(runs) - 1; {
		case p.growing != nil || p.Span != o.BlockAround(p.Start):
		case last >= 0 && runs[last].End == p.Start:
			runs[last].End = p.End
		case len(runs) == limit:
			return runs
		default:
			runs = append(runs, p.Span)
		}
	}
	return runs
}

// Signers returns who signed any of the stored bytes in span, each once.
func (o *Object) Signers(span byterange.Span) (signers []Signer) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	from, to := o.pieces.overlapping(span)
	for _, p := range o.pieces[from:to] {
		if p.signature != nil && !slices.Contains(signers, p.signature.Signer) {
			signers = append(signers, p.signature.Signer)
		}
	}
	return signers
}

// Retract drops the bytes that a signer vouched for.
func (o *Object) Retract(signer Signer) error {
	return o.store.locked(o.id, func() error {
		signed := func(p piece) bool { return p.signature != nil && p.signature.Signer == signer }
		if slices.ContainsFunc(o.pieces, signed) {
			o.editPieces(func() {
				o.pieces = slices.DeleteFunc(o.pieces, signed)
				o.retractions.Add(1)
			})
			o.recordLoss()
		}
		return nil
	})
}

// Retractions counts the calls of Retract that dropped something. A reply that
// has sent stored bytes cannot be trusted once it has risen.
func (o *Object) Retractions() int32 { return o.retractions.Load() }

// Recheck hashes the pieces of span, and drops those that have changed. It reports
// whether all of span is stored as it was written.
func (o *Object) Recheck(span byterange.Span) bool {
	for span.Len() > 0 {
		end, err := useDisk(o, func() (int64, error) {
			f, err := o.openChunk(span.Start / chunkSize)
			if err != nil {
				return 0, err
			}
			defer f.Close()
			i := o.pieces.search(span.Start)
			if i == len(o.pieces) || o.pieces[i].Start > span.Start || !o.check(f.File, i) {
				return 0, ErrDamaged
			}
			return o.pieces[i].End, nil
		}, nil)
		if err != nil {
			return false
		}
		span.Start = min(end, span.End)
	}
	return true
}

// agrees fails if another signer's bytes in span differ from p, for they would
// pass for this one's once the block is joined. The shard's lock is held.
func (o *Object) agrees(p []byte, span byterange.Span, signer Signer) error {
	from, to := o.pieces.overlapping(span)
	for _, other := range o.pieces[from:to] {
		if other.signature == nil || other.signature.Signer == signer {
			continue
		}
		f, err := o.store.objects.Open(o.id.dataPath(o.gen, span.Start/chunkSize))
		if err != nil {
			return err
		}
		start, end := max(span.Start, other.Start), min(span.End, other.End)
		stored := make([]byte, end-start)
		_, err = f.ReadAt(stored, start%chunkSize)
		_ = f.Close()
		if err != nil || !bytes.Equal(stored, p[start-span.Start:end-span.Start]) {
			return cmp.Or(err, errContested)
		}
	}
	return nil
}
