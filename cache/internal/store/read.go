package store

import (
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"slices"

	"rbhorst/cache/internal/byterange"
)

// A Section is a run of stored bytes, ready to be sent. It must be closed.
type Section struct {
	store  *Store
	file   *handle
	offset int64
	length int64
}

// ErrUnreadable says that a Section failed on the disk's side, not the writer's.
var ErrUnreadable = errors.New("the stored bytes cannot be read")

// Len returns how many bytes the section holds.
func (s Section) Len() int64 { return s.length }

// WriteTo sends the section, by sendfile if w is a socket.
func (s Section) WriteTo(w io.Writer) (int64, error) {
	if _, err := s.file.Seek(s.offset, io.SeekStart); err != nil {
		return 0, ErrUnreadable
	}
	sent, err := io.CopyN(w, s.file.File, s.length)
	if err != nil {
		// sendfile does not say which side failed.
		if _, readErr := s.file.ReadAt(make([]byte, 1), s.offset+sent); readErr != nil || errors.Is(err, io.EOF) {
			return sent, ErrUnreadable
		}
	}
	return sent, err
}

// CopyInto reads the start of the section into p.
func (s Section) CopyInto(p []byte) (int, error) {
	return s.file.ReadAt(p[:min(int64(len(p)), s.length)], s.offset)
}

// Reader reads the section from its start, as often as it is called.
func (s Section) Reader() *io.SectionReader { return io.NewSectionReader(s.file, s.offset, s.length) }

// Close releases the section's file.
func (s Section) Close() { s.store.handles.put(s.file) }

// Open returns the first stored bytes of want: at least one, and at most the
// rest of one file. After ErrDamaged, StoredUntil tells what is left.
func (o *Object) Open(want byterange.Span) (Section, error) {
	want.End = min(want.End, around(want.Start, chunkSize).End)
	if h := o.openChunkAgain(want.Start / chunkSize); h != nil {
		if end := o.trustedUntil(want); end > want.Start {
			return Section{o.store, h, want.Start % chunkSize, end - want.Start}, nil
		}
		o.store.handles.put(h)
	}
	return useDisk(o, func() (Section, error) {
		f, err := o.openChunk(want.Start / chunkSize)
		if err != nil {
			return Section{}, err
		}
		end := o.checkedUntil(f.File, want)
		if end == want.Start {
			_ = f.Close()
			return Section{}, ErrDamaged
		}
		return Section{o.store, f, want.Start % chunkSize, end - want.Start}, nil
	}, Section.Close)
}

// Inspect drops the pieces of want whose files are gone or too short, without
// reading any.
func (o *Object) Inspect(want byterange.Span) error {
	for want.Len() > 0 {
		h := o.openChunkAgain(want.Start / chunkSize)
		if h == nil {
			break
		}
		o.store.handles.put(h)
		want.Start = min(around(want.Start, chunkSize).End, want.End)
	}
	if want.Len() <= 0 {
		return nil
	}
	return o.change(func() error {
		for chunk := range o.stamps {
			if chunk*chunkSize >= want.End || (chunk+1)*chunkSize <= want.Start {
				continue
			}
			if chunk == want.Start/chunkSize { // it is about to be read
				if h, err := o.openChunk(chunk); err == nil {
					o.store.handles.put(h)
					continue
				}
			}
			info, err := o.store.objects.Stat(o.id.dataPath(o.gen, chunk))
			if err != nil && !errors.Is(err, os.ErrNotExist) {
				return err
			}
			o.reconcile(chunk, info)
		}
		return nil
	})
}

// Check does for all of want what Open does for its start.
func (o *Object) Check(want byterange.Span) {
	for want.Len() > 0 {
		section, err := o.Open(want)
		if err != nil {
			return
		}
		want.Start += section.Len()
		section.Close()
	}
}

// openChunkAgain returns nil unless the file is open already, and as it was.
func (o *Object) openChunkAgain(chunk int64) *handle {
	if o.store.Stalled() {
		return nil
	}
	return o.store.handles.take(chunkID{gen: o.gen, chunk: chunk})
}

// trustedUntil is checkedUntil for pieces that need no hashing.
func (o *Object) trustedUntil(want byterange.Span) int64 {
	o.mu.RLock()
	defer o.mu.RUnlock()
	end := want.Start
	for i := o.pieces.search(end); i < len(o.pieces) && o.pieces[i].Start <= end && end < want.End && o.pieces[i].checked; i++ {
		end = o.pieces[i].End
	}
	return min(end, want.End)
}

func (o *Object) openChunk(chunk int64) (*handle, error) {
	f, err := o.store.objects.Open(o.id.dataPath(o.gen, chunk))
	if errors.Is(err, os.ErrNotExist) {
		o.reconcile(chunk, nil)
		return nil, ErrDamaged
	} else if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	o.reconcile(chunk, info)
	return &handle{File: f, of: chunkID{gen: o.gen, chunk: chunk}, seen: markOf(info)}, nil
}

// reconcile compares a chunk's file, or nil for none, with how we left it.
// Pieces past its end are lost, and if someone else has written to it, the
// others must be checked again.
func (o *Object) reconcile(chunk int64, file os.FileInfo) {
	var now mark
	if file != nil {
		now = markOf(file)
	}
	span := around(chunk*chunkSize, chunkSize)
	from, to := o.pieces.overlapping(span)
	if now.stamp != o.stamps[chunk] && from < to {
		o.journal.outdated = true
		o.editPieces(func() {
			for i := from; i < to; i++ {
				o.pieces[i].checked = false
			}
		})
	}
	o.stamps[chunk] = now.stamp
	if firstLost := o.pieces.search(span.Start + now.size); firstLost < to {
		o.drop(firstLost, to)
		o.store.space.doubt()
	}
}

// checkedUntil returns how far from want.Start the bytes can be trusted. It
// hashes at most one piece, so that a viewer gets each as soon as it is checked.
func (o *Object) checkedUntil(f *os.File, want byterange.Span) int64 {
	end := want.Start
	for i := o.pieces.search(end); i < len(o.pieces) && o.pieces[i].Start <= end && end < want.End; i++ {
		trusted := o.pieces[i].checked && (!o.store.fragile || o.pieces[i].growing != nil)
		if !trusted && (end > want.Start || !o.check(f, i)) {
			break
		}
		end = o.pieces[i].End
	}
	return min(end, want.End)
}

// check hashes piece i, and drops it if the disk holds anything else.
func (o *Object) check(f *os.File, i int) bool {
	p := o.pieces[i]
	if !p.matches(p.section(f)) {
		o.drop(i, i+1)
		return false
	}
	if !p.checked {
		o.editPieces(func() { o.pieces[i].checked = true })
		if p.growing == nil {
			_ = o.record(o.pieces[i]) // unrecorded, it is only checked again
		}
	}
	return true
}

func (o *Object) drop(from, to int) {
	o.store.damaged.Add(o.pieces[from:to].bytes())
	o.editPieces(func() { o.pieces = slices.Delete(o.pieces, from, to) })
	o.recordLoss()
}

func (o *Object) recordLoss() {
	o.journal.outdated = true
	if o.record() != nil && !o.store.table.isRetired(o.gen) {
		o.store.unlinkMeta(o.id) // better no record than one that vouches for these bytes
	}
}

func (p *piece) section(chunk *os.File) io.Reader {
	return io.NewSectionReader(chunk, p.Start%chunkSize, p.Len())
}

func (p *piece) matches(content io.Reader) bool {
	h := sha256.New()
	_, err := io.Copy(h, content)
	return err == nil && [sha256.Size]byte(h.Sum(nil)) == p.digest()
}
