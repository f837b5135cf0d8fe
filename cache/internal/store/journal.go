package store

import (
	"errors"
	"io"
	"os"

	"rbhorst/cache/internal/rules"
)

// maxJournal bounds the memory that one object's description can take. It is
// enough for 200 GiB of blocks, or 80 GiB of neighbours' blocks.
const maxJournal = 16 << 20

// A journal is the state of an object's .meta file: its description and the
// hashes of its pieces, as records that are appended and, rarely, rewritten.
type journal struct {
	checksum uint32       // of the last record, which the next one continues
	size     int64        // of the file
	entry    *rules.Entry // the description last written
	records  int
	members  int  // how many are written
	outdated bool // the file says something that appending cannot correct
}

func (s *Store) load(id ID) (*Object, error) {
	f, err := s.objects.Open(id.path(metaSuffix))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxJournal))
	if err != nil {
		return nil, err
	}
	o := &Object{store: s, id: id, stamps: map[int64]int64{}}
	if !o.decode(raw) {
		return nil, ErrDamaged
	}
	return o, nil
}

// record saves the description, if it has changed, and the given pieces. The
// description goes first, so bytes are never on record without the limits that
// came with them. The shard's lock is held.
func (o *Object) record(sealed ...piece) error {
	if o.store.table.isRetired(o.gen) {
		return nil // the file may be its successor's by now
	}
	if o.journal.outdated || o.journal.records > 2*len(o.pieces)+len(o.members)+16 {
		return o.rewriteJournal()
	}
	w := recordWriter{journal: o.journal}
	if entry := o.Entry(); entry != w.entry {
		w.describe(entry)
	}
	w.list(o.members)
	for _, p := range sealed {
		w.piece(p, o.store.epoch, o.stamps[p.Start/chunkSize])
	}
	if len(w.buffer) == 0 {
		return nil
	}
	if err := o.appendJournal(w.buffer); err != nil {
		return o.rewriteJournal()
	}
	o.journal = w.journal
	return nil
}

func (o *Object) appendJournal(records []byte) error {
	f, err := o.store.objects.OpenFile(o.id.path(metaSuffix), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	before, err := f.Stat()
	if err == nil && before.Size() != o.journal.size {
		err = ErrDamaged
	}
	if err == nil {
		_, err = o.store.writeAt(o.id, f, before, records, o.journal.size)
	}
	return errors.Join(err, f.Close())
}

func (o *Object) rewriteJournal() error {
	o.journal.outdated = true
	var w recordWriter
	w.begin(o.id, o.gen)
	w.describe(o.Entry())
	w.list(o.members)
	for _, p := range o.pieces {
		if p.growing == nil {
			w.piece(p, o.store.epoch, o.stamps[p.Start/chunkSize])
		}
	}

	s, temp, meta := o.store, o.id.path(tempSuffix), o.id.path(metaSuffix)
	f, err := s.create(o.id, temp, os.O_TRUNC)
	if err != nil {
		return err
	}
	_, err = s.writeAt(o.id, f, nil, w.buffer, 0)
	old, missing := s.objects.Lstat(meta)
	if err = errors.Join(err, s.noteWrite(f.Close())); err == nil {
		err = s.noteWrite(s.objects.Rename(temp, meta))
	}
	switch {
	case err != nil:
		s.unlink(o.id, temp)
		return err
	case missing != nil:
		s.space.add(o.id, tally{Objects: 1})
	default:
		s.space.add(o.id, tally{Bytes: -diskBytes(old)})
	}
	o.journal = w.journal
	return nil
}

// writeAt writes to a file and accounts for the space. before describes the
// file, or is nil for a new one; the result describes it afterwards.
func (s *Store) writeAt(id ID, f *os.File, before os.FileInfo, p []byte, offset int64) (os.FileInfo, error) {
	_, writeErr := f.WriteAt(p, offset)
	after, err := f.Stat()
	if err != nil {
		return nil, s.noteWrite(err)
	}
	grown := diskBytes(after)
	if before != nil {
		grown -= diskBytes(before)
	}
	s.space.add(id, tally{Bytes: grown})
	return after, s.noteWrite(writeErr)
}
