package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"maps"
	"net/http"
	"slices"
	"strings"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/rules"
)

// A record is a kind, a length, a payload and a checksum. Each checksum
// continues the one before, so a record counts only in its place in its own
// file, and not when a crash leaves it in a cluster that another file gets.
const (
	identityRecord    = 'I'
	descriptionRecord = 'D'
	pieceRecord       = 'P'
	signedRecord      = 'S'
	memberRecord      = 'M'

	recordHead = 1 + 4
	recordTail = 4

	identitySize = 1 + len(ID{}) + 8
	memberSize   = len(ID{}) + 4 + 4
	pieceSize    = 8 + 4 + 8 + 8 + sha256.Size
	signedSize   = pieceSize + len(Signer{}) + len(Signature{}.Value)
)

// A recordWriter encodes the records that continue a journal.
type recordWriter struct {
	journal
	buffer []byte
}

func (w *recordWriter) add(kind byte, payload []byte) {
	start := len(w.buffer)
	w.buffer = binary.BigEndian.AppendUint32(append(w.buffer, kind), uint32(len(payload)))
	w.buffer = append(w.buffer, payload...)
	w.checksum = crc32.Update(w.checksum, crc32.IEEETable, w.buffer[start:])
	w.buffer = binary.BigEndian.AppendUint32(w.buffer, w.checksum)
	w.size += int64(len(w.buffer) - start)
	w.records++
}

func (w *recordWriter) begin(id ID, gen generation) {
	w.add(identityRecord, binary.BigEndian.AppendUint64(append([]byte{FormatVersion}, id[:]...), uint64(gen)))
}

func (w *recordWriter) describe(e *rules.Entry) {
	text, _ := json.Marshal(e) // on failure the record reads as damaged, which is safe
	text = append(append(text, '\n'), e.URL...)
	for _, name := range slices.Sorted(maps.Keys(e.Header)) {
		for _, value := range e.Header[name] {
			text = append(text, "\n"+name+": "+value...)
		}
	}
	w.add(descriptionRecord, text)
	w.entry = e
}

// list adds those of a head's members that are not written yet.
func (w *recordWriter) list(members []Member) {
	for _, m := range members[w.members:] {
		payload := binary.BigEndian.AppendUint32(slices.Clone(m.ID[:]), m.Slot.Track)
		w.add(memberRecord, binary.BigEndian.AppendUint32(payload, uint32(m.Slot.Index)))
	}
	w.members = len(members)
}

func (w *recordWriter) piece(p piece, epoch uint64, stamp int64) {
	if !p.checked {
		epoch = 0
	}
	payload := binary.BigEndian.AppendUint64(make([]byte, 0, pieceSize), uint64(p.Start))
	payload = binary.BigEndian.AppendUint32(payload, uint32(p.Len()))
	payload = binary.BigEndian.AppendUint64(payload, epoch)
	payload = binary.BigEndian.AppendUint64(payload, uint64(stamp))
	payload = append(payload, p.sum[:]...)
	if p.signature == nil {
		w.add(pieceRecord, payload)
	} else {
		w.add(signedRecord, slices.Concat(payload, p.signature.Signer[:], p.signature.Value[:]))
	}
}

// decode reads records up to the first that is torn or makes no sense, and
// reports whether they describe an object.
func (o *Object) decode(raw []byte) bool {
	for len(raw) >= recordHead+recordTail {
		length := int64(binary.BigEndian.Uint32(raw[1:]))
		if length > int64(len(raw)-recordHead-recordTail) {
			break
		}
		end := recordHead + int(length)
		checksum := crc32.Update(o.journal.checksum, crc32.IEEETable, raw[:end])
		if checksum != binary.BigEndian.Uint32(raw[end:]) || !o.apply(raw[0], raw[recordHead:end]) {
			break
		}
		o.journal.checksum = checksum
		o.journal.size += int64(end + recordTail)
		o.journal.records++
		raw = raw[end+recordTail:]
	}
	o.journal.outdated = len(raw) > 0
	o.entry.Store(o.journal.entry)
	return o.journal.entry != nil
}

func (o *Object) apply(kind byte, payload []byte) bool {
	if o.journal.records == 0 {
		if kind != identityRecord || len(payload) != identitySize || payload[0] != FormatVersion {
			return false
		}
		o.gen = generation(binary.BigEndian.Uint64(payload[1+len(o.id):]))
		return bytes.HasPrefix(payload[1:], o.id[:])
	}
	switch kind {
	case descriptionRecord:
		entry, ok := decodeEntry(payload)
		if ok {
			o.journal.entry = entry
		}
		return ok
	case memberRecord:
		if len(payload) != memberSize {
			return false
		}
		slot := payload[len(ID{}):]
		o.members = append(o.members, Member{ID(payload), rules.Slot{Track: binary.BigEndian.Uint32(slot), Index: int32(binary.BigEndian.Uint32(slot[4:]))}})
		o.journal.members++
		return true
	case pieceRecord:
		return len(payload) == pieceSize && o.applyPiece(payload, nil)
	case signedRecord:
		return len(payload) == signedSize &&
			o.applyPiece(payload, &Signature{Signer(payload[pieceSize:]), [64]byte(payload[pieceSize+len(Signer{}):])})
	}
	return false
}

func (o *Object) applyPiece(payload []byte, signature *Signature) bool {
	start := int64(binary.BigEndian.Uint64(payload))
	p := piece{
		Span:    byterange.Span{Start: start, End: start + int64(binary.BigEndian.Uint32(payload[8:]))},
		checked: binary.BigEndian.Uint64(payload[12:]) == o.store.epoch,
		sum:     [sha256.Size]byte(payload[28:]),

		signature: signature,
	}
	if start < 0 || p.End <= start || p.End > around(start, BlockSize).End {
		return false
	}
	o.pieces = o.pieces.put(p)
	o.stamps[start/chunkSize] = int64(binary.BigEndian.Uint64(payload[20:]))
	return true
}

func decodeEntry(payload []byte) (*rules.Entry, bool) {
	fields, rest, _ := bytes.Cut(payload, []byte("\n"))
	e := &rules.Entry{Header: http.Header{}}
	if json.Unmarshal(fields, e) != nil {
		return nil, false
	}
	lines := strings.Split(string(rest), "\n")
	e.URL = lines[0]
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		e.Header[name] = append(e.Header[name], value)
	}
	return e, true
}
