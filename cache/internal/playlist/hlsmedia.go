package playlist

import (
	"cmp"
	"errors"
	"strings"
	"time"

	m3u8 "github.com/bluenviron/gohlslib/v2/pkg/playlist"
	"github.com/bluenviron/gohlslib/v2/pkg/playlist/primitives"

	"rbhorst/cache/internal/byterange"
)

// A mediaText is the tidy copy of a media playlist, and beside it the maps and
// keys, of which gohlslib keeps too few.
type mediaText struct {
	tidy     []byte
	segments int
	changes  []change

	// What is known of the next segment.
	duration, byteRange string
	announced, gap      bool
	needs               needs
}

// needs is what a player must have before it can play a segment.
type needs struct {
	key, init, initKey string
	initSpan           byterange.Span
}

type change struct {
	segment int
	needs   needs
}

func (t *mediaText) setMap(tag attributes) (err error) {
	t.needs.init, t.needs.initKey, t.needs.initSpan = tag.get("URI"), t.needs.key, byterange.Whole(-1)
	if t.needs.init == "" {
		return errors.New("it has an EXT-X-MAP without a URI")
	}
	if text := tidyRange(tag.get("BYTERANGE")); text != "" {
		var r primitives.ByteRange
		if r.Unmarshal(text) != nil {
			return errRange
		}
		t.needs.initSpan, err = spanOf(&r.Length, r.Start, 0)
	}
	return err
}

func (t *mediaText) addSegment(uri string) error {
	if t.segments == maxFiles {
		return errTooManyFiles
	}
	if t.segments == 0 {
		t.tidy = []byte("#EXTM3U\n#EXT-X-TARGETDURATION:1\n")
	}
	if t.gap {
		t.tidy = append(t.tidy, "#EXT-X-GAP\n"...)
	} else if len(t.changes) == 0 || t.changes[len(t.changes)-1].needs != t.needs {
		t.changes = append(t.changes, change{t.segments, t.needs})
	}
	if text := tidyRange(t.byteRange); text != "" {
		t.tidy = append(t.tidy, "#EXT-X-BYTERANGE:"+text+"\n"...)
	}
	t.tidy = append(t.tidy, "#EXTINF:"+tidyDuration(t.duration)+"\n"+uri+"\n"...)
	t.segments++
	t.duration, t.byteRange, t.announced, t.gap = "", "", false, false
	return nil
}

func tidyRange(text string) string {
	length, offset, _ := strings.Cut(strings.Trim(text, `"`), "@")
	if offset = trim(offset); offset == "" {
		return trim(length)
	}
	return trim(length) + "@" + offset
}

// tidyDuration drops the title. gohlslib takes no segment without a duration,
// so one that lacks it gets too little to show in the sum.
func tidyDuration(text string) string {
	if end := strings.IndexAny(text, ", \t"); end >= 0 {
		text = text[:end]
	}
	if s, ok := decimal(text); !ok || s < 1e-6 || s > maxDuration.Seconds() {
		return "2e-9"
	}
	return trim(text)
}

func spanOf(length, start *uint64, implied int64) (byterange.Span, error) {
	if length == nil {
		return byterange.Whole(-1), nil
	}
	offset := uint64(implied)
	if start != nil {
		offset = *start
	}
	if offset > maxNumber || *length > maxNumber-offset {
		return byterange.Span{}, errRange
	}
	return byterange.Span{Start: int64(offset), End: int64(offset + *length)}, nil
}

func (t *mediaText) manifest(from base) (*Manifest, error) {
	if t.segments == 0 {
		return nil, errEmpty
	}
	var media m3u8.Media
	if media.Unmarshal(t.tidy) != nil {
		return nil, errRange // nothing else reaches it unchecked, and its errors quote the text
	}
	list := newFileList(from, new(fullBudget))
	changes := t.changes
	var duration time.Duration
	var implied int64 // as in players, it carries over from one file to the next
	for i, segment := range media.Segments {
		duration = min(duration+segment.Duration, maxDuration)
		if len(changes) > 0 && changes[0].segment == i {
			n := changes[0].needs
			if err := n.addTo(list); err != nil {
				return nil, err
			}
			if n.init == segment.URI && n.initSpan.End != byterange.Unbounded {
				implied = cmp.Or(implied, n.initSpan.End)
			}
			changes = changes[1:]
		}
		span, err := spanOf(segment.ByteRangeLength, segment.ByteRangeStart, implied)
		if err == nil && !segment.Gap {
			err = list.add(segment.URI, span, false)
		}
		if err != nil {
			return nil, err
		}
		if implied = span.End; implied == byterange.Unbounded {
			implied = 0
		}
	}
	return &Manifest{Tracks: []Track{{Role: Main, Duration: duration.Round(time.Millisecond), Files: list.files()}}}, nil
}

func (n needs) addTo(list *fileList) error {
	whole := byterange.Whole(-1)
	for _, f := range []File{{n.initKey, whole, true}, {n.init, n.initSpan, false}, {n.key, whole, true}} {
		if f.URL == "" {
			continue
		}
		if err := list.add(f.URL, f.Span, f.Key); err != nil {
			return err
		}
	}
	return nil
}
