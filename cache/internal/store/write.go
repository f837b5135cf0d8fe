package store

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"slices"

	"rbhorst/cache/internal/byterange"
)

// maxLoosePieces bounds the memory that a device can take by asking for many
// small ranges of one object.
const maxLoosePieces = 4096

var (
	errFragmented = errors.New("the file is stored in too many small parts")
	errMisplaced  = errors.New("a cache file has the wrong size after a write: another program changed it, or the filesystem's driver is faulty")
)

// A Buffer holds bytes on their way to or from the disk.
type Buffer [128 << 10]byte

// Borrow returns a buffer, which the caller must GiveBack.
func (o *Object) Borrow() *Buffer {
	if b, ok := o.store.buffers.Get().(*Buffer); ok {
		return b
	}
	return new(Buffer)
}

// GiveBack lets another caller have the buffer, unless an overdue write may still be reading it.
func (o *Object) GiveBack(b *Buffer) {
	if !o.store.Stalled() {
		o.store.buffers.Put(b)
	}
}

// Write stores p at offset, skipping what is there already. The bytes can be
// read at once; they outlast a restart when their block is full or sealed.
// After ErrStalled the write may go on, so p must never be changed again.
func (o *Object) Write(p []byte, offset int64) error { return o.WriteSigned(p, offset, Verified{}) }

// WriteSigned is Write for a neighbour's bytes, which lie in one block.
func (o *Object) WriteSigned(p []byte, offset int64, verified Verified) error {
	if !o.store.space.awaitRoom(int64(len(p))) {
		return ErrFull
	}
	return o.change(func() error {
		for rest, at := p, offset; len(rest) > 0; {
			n := min(int64(len(rest)), around(at, BlockSize).End-at)
			if err := o.writeInBlock(rest[:n], at, verified); err != nil {
				return err
			}
			rest, at = rest[n:], at+n
		}
		return nil
	})
}

// Seal records the unfinished piece that ends at offset, if there is one.
func (o *Object) Seal(offset int64) {
	_ = o.change(func() error { return o.sealAt(offset) }) // unsealed bytes are only fetched again
}

func (o *Object) writeInBlock(p []byte, offset int64, verified Verified) error {
	span := byterange.Span{Start: offset, End: offset + int64(len(p))}
	if verified.Signature != nil {
		if err := o.agrees(p, span, verified.Signature.Signer); err != nil {
			return err
		}
	}
	if o.pieces.runEnd(span) == span.End {
		return nil
	}
	chunk := offset / chunkSize
	h, err := o.openForWriting(chunk)
	if err != nil {
		return err
	}
	info, err := h.Stat()
	if err == nil {
		o.reconcile(chunk, info)
		err = o.fillGaps(h, info, p, span, verified)
	}
	if err == nil && span.End != o.Entry().Length && o.store.handles.keep(h) {
		return nil
	}
	return errors.Join(err, o.store.noteWrite(h.Close()))
}

func (o *Object) openForWriting(chunk int64) (*handle, error) {
	id := chunkID{gen: o.gen, chunk: chunk, writing: true}
	if h := o.store.handles.take(id); h != nil {
		return h, nil
	}
	f, err := o.store.create(o.id, o.id.dataPath(o.gen, chunk), 0)
	return &handle{File: f, of: id}, err
}

func (o *Object) fillGaps(h *handle, info os.FileInfo, p []byte, span byterange.Span, verified Verified) error {
	for at := o.pieces.runEnd(span); at < span.End; at = o.pieces.runEnd(byterange.Span{Start: at, End: span.End}) {
		gap := byterange.Span{Start: at, End: span.End}
		next := o.pieces.search(at)
		if next < len(o.pieces) {
			gap.End = min(gap.End, o.pieces[next].Start)
		}
		grows := next > 0 && o.pieces[next-1].growing != nil && o.pieces[next-1].End == at && at%BlockSize != 0
		if grows && o.pieces[next-1].signature != verified.Signature {
			grows = false
			if err := o.sealAt(at); err != nil {
				return err
			}
		}
		if !grows && int64(len(o.pieces)) > maxLoosePieces+max(o.Entry().Length, at)/BlockSize {
			return errFragmented
		}

		data := p[gap.Start-span.Start : gap.End-span.Start]
		after, err := o.store.writeAt(o.id, h.File, info, data, at%chunkSize)
		if err == nil && after.Size() != max(info.Size(), at%chunkSize+gap.Len()) {
			o.stamps[at/chunkSize] = 0 // so that what it held is checked again
			return errMisplaced
		}
		if after != nil {
			info, h.seen = after, markOf(after)
			o.stamps[at/chunkSize] = h.seen.stamp
		}
		if err != nil {
			return err
		}
		ofGap := verified
		if gap.End < span.End {
			ofGap.Hash = nil
		}
		if err := o.addBytes(gap, data, next, grows, ofGap); err != nil {
			return err
		}
	}
	return nil
}

// addBytes makes written bytes part of the piece before index next, if that
// one grows, or else of a new piece.
func (o *Object) addBytes(gap byterange.Span, data []byte, next int, grows bool, verified Verified) error {
	i := next - 1
	o.editPieces(func() {
		if !grows {
			i = next
			o.pieces = slices.Insert(o.pieces, i, piece{Span: gap, growing: sha256.New(), checked: true, signature: verified.Signature})
		}
		o.pieces[i].End = gap.End
	})
	if verified.Hash != nil && o.pieces[i].Start%BlockSize == 0 {
		o.editPieces(func() { o.pieces[i].growing = verified.Hash })
	} else {
		o.pieces[i].growing.Write(data)
	}

	meetsNext := i+1 < len(o.pieces) && o.pieces[i+1].Start == gap.End
	if meetsNext || gap.End%BlockSize == 0 || gap.End == o.Entry().Length {
		return o.sealAt(gap.End)
	}
	return nil
}

func (o *Object) sealAt(end int64) error {
	i := o.pieces.search(end - 1)
	if i == len(o.pieces) || o.pieces[i].End != end || o.pieces[i].growing == nil {
		return nil
	}
	sealed := o.pieces[i]
	sealed.sum, sealed.growing = sealed.digest(), nil
	if whole, ok := o.joinBlock(sealed.Start); ok {
		sealed = whole
	}
	o.editPieces(func() { o.pieces = o.pieces.put(sealed) })
	return o.record(sealed)
}

func (o *Object) sealAll() {
	for _, p := range slices.Clone(o.pieces) {
		_ = o.sealAt(p.End) // as in Seal
	}
}

// joinBlock returns one piece for the block around offset, if several pieces
// fill it and the disk holds them all as they were hashed.
func (o *Object) joinBlock(offset int64) (piece, bool) {
	block := around(offset, BlockSize)
	if length := o.Entry().Length; length >= 0 {
		block.End = min(block.End, length)
	}
	from, to := o.pieces.overlapping(block)
	if to-from < 2 || o.pieces.runEnd(block) < block.End {
		return piece{}, false
	}
	f, err := o.store.objects.Open(o.id.dataPath(o.gen, offset/chunkSize))
	if err != nil {
		return piece{}, false
	}
	defer f.Close()
	whole, joined := sha256.New(), piece{Span: block, checked: true}
	for _, p := range o.pieces[from:to] {
		if !p.matches(io.TeeReader(p.section(f), whole)) {
			return piece{}, false
		}
		joined.signature = cmp.Or(p.signature, joined.signature) // the last one covers those before it
	}
	joined.sum = [sha256.Size]byte(whole.Sum(nil))
	return joined, true
}
