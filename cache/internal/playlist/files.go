package playlist

import (
	"errors"
	"iter"
	"strings"

	"rbhorst/cache/internal/byterange"
)

var (
	errRange     = errors.New("it has a malformed byte range")
	errIntricate = errors.New("it is too intricate to hold in memory")
)

// A budget is the memory, roughly in bytes, that one manifest may still take.
// MaxSize alone is no bound, as a thousand tracks may inherit one long list.
type budget int

const fullBudget budget = 3 * MaxSize

func (b *budget) spend(bytes int) error {
	if *b -= budget(bytes); *b < 0 {
		return errIntricate
	}
	return nil
}

// A fileList gathers the files that a track spells out, each URL once.
type fileList struct {
	from    base
	budget  *budget
	entries []entry
	places  map[address]int
}

type entry struct {
	address address
	span    byterange.Span
	key     bool
}

func newFileList(from base, b *budget) *fileList {
	return &fileList{from: from, budget: b, places: map[address]int{}}
}

// add passes over what needs no request: no bytes, or bytes in a data: URL.
func (l *fileList) add(reference string, span byterange.Span, key bool) error {
	if scheme(trim(reference)) == "data" {
		return nil
	}
	a, err := l.from.resolve(reference)
	if err != nil || span.Len() == 0 {
		return err
	}
	if i, known := l.places[a]; known {
		hull := &l.entries[i].span
		hull.Start, hull.End = min(hull.Start, span.Start), max(hull.End, span.End)
	} else if len(l.entries) == maxFiles {
		return errTooManyFiles
	} else {
		a.rest = compact(a.rest, reference)
		l.places[a] = len(l.entries)
		l.entries = append(l.entries, entry{a, span, key})
	}
	return l.budget.spend(48 + max(len(reference), len(a.rest)))
}

// compact returns rest in the memory of its reference if it is most of that, so
// that a long list is not held twice. Otherwise it lets the reference go.
func compact(rest, reference string) string {
	if 2*len(rest) > len(reference) && strings.HasSuffix(reference, rest) {
		return reference[len(reference)-len(rest):]
	}
	return strings.Clone(rest)
}

func (l *fileList) files() iter.Seq[File] {
	from, entries := l.from, l.entries // the map may go
	return func(yield func(File) bool) {
		for _, e := range entries {
			if !yield(File{from.spell(e.address), e.span, e.key}) {
				return
			}
		}
	}
}
