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

// batchSize is how much text gohlslib is given at a time. Given a long
// playlist whole, it would hold two copies and a record per segment.
const batchSize = 32 << 10

// A mediaText is the tidy copy of a media playlist, and beside it the maps and
// keys, of which gohlslib keeps too few.
type mediaText struct {
	list     *fileList
	segments int
	total    time.Duration
	implied  int64 // the next offset; as in players, it carries over from file to file

	tidy    []byte
	batched []needs // of each segment in tidy
	listed  needs   // of the last segment in list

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
	if len(t.tidy) == 0 {
		t.tidy = append(t.tidy, "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"...)
	}
	if t.gap {
		t.tidy = append(t.tidy, "#EXT-X-GAP\n"...)
	}
	if text := tidyRange(t.byteRange); text != "" {
		t.tidy = append(t.tidy, "#EXT-X-BYTERANGE:"+text+"\n"...)
	}
	// gohlslib takes no segment without a duration, so one that lacks it gets too little to show in the sum.
	t.tidy = append(t.tidy, "#EXTINF:"+cmp.Or(tidyDuration(t.duration), "2e-9")+"\n"...)
	t.tidy = append(append(t.tidy, uri...), '\n')
	t.segments, t.batched = t.segments+1, append(t.batched, t.needs)
	t.duration, t.byteRange, t.announced, t.gap = "", "", false, false
	if len(t.tidy) < batchSize {
		return nil
	}
	return t.flush()
}

func tidyRange(text string) string {
	length, offset, _ := strings.Cut(strings.Trim(text, `"`), "@")
	if offset = trim(offset); offset == "" {
		return trim(length)
	}
	return trim(length) + "@" + offset
}

// tidyDuration drops the title, and returns "" for a duration that is of no use.
func tidyDuration(text string) string {
	if end := strings.IndexAny(text, ", \t"); end >= 0 {
		text = text[:end]
	}
	if s, ok := decimal(text); !ok || s < 1e-6 || s > maxDuration.Seconds() {
		return ""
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

// flush lists the files of the segments in the tidy copy, and empties it.
func (t *mediaText) flush() error {
	if len(t.batched) == 0 {
		return nil
	}
	var media m3u8.Media
	if media.Unmarshal(t.tidy) != nil {
		return errRange // nothing else reaches it unchecked, and its errors quote the text
	}
	for i, segment := range media.Segments {
		t.total = min(t.total+segment.Duration, maxDuration)
		if n := t.batched[i]; n != t.listed && !segment.Gap {
			if err := n.addTo(t.list); err != nil {
				return err
			}
			if t.listed = n; n.init == segment.URI && n.initSpan.End != byterange.Unbounded {
				t.implied = cmp.Or(t.implied, n.initSpan.End)
			}
		}
		span, err := spanOf(segment.ByteRangeLength, segment.ByteRangeStart, t.implied)
		if err == nil && !segment.Gap {
			err = t.list.add(segment.URI, span, false)
		}
		if err != nil {
			return err
		}
		if t.implied = span.End; t.implied == byterange.Unbounded {
			t.implied = 0
		}
	}
	t.tidy, t.batched = t.tidy[:0], t.batched[:0]
	return nil
}

func (t *mediaText) manifest() (*Manifest, error) {
	if err := t.flush(); err != nil {
		return nil, err
	} else if len(t.list.entries) == 0 {
		return nil, errEmpty
	}
	return &Manifest{Tracks: []Track{{Role: Main, Duration: t.total.Round(time.Millisecond), Files: t.list.files()}}}, nil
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
