package playlist

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	m3u8 "github.com/bluenviron/gohlslib/v2/pkg/playlist"
)

// maxVariantText allows 2 KiB for each of maxTracks. gohlslib takes the text
// whole, so it is held four times over.
const maxVariantText = 2 << 20

// A variantText is the tidy copy of a multivariant playlist, and beside it
// what gohlslib drops.
type variantText struct {
	tidy    []byte
	hdr     []bool // by variant
	special []bool // by rendition

	tag       attributes // of the next variant
	announced bool
}

func (t *variantText) addVariant(uri string) error {
	t.announced = false
	t.tidy = fmt.Appendf(t.tidy, "#EXT-X-STREAM-INF:BANDWIDTH=%d,AVERAGE-BANDWIDTH=%d",
		hint(t.tag.get("BANDWIDTH"), math.MaxInt32), hint(t.tag.get("AVERAGE-BANDWIDTH"), math.MaxInt32))
	t.copyAttributes(t.tag, "CODECS", "RESOLUTION", "AUDIO", "SUBTITLES")
	t.tidy = append(t.tidy, "\n"+uri+"\n"...)
	videoRange := t.tag.get("VIDEO-RANGE")
	t.hdr = append(t.hdr, videoRange != "" && !strings.EqualFold(videoRange, "SDR"))
	return t.check(t.tag)
}

// addRendition leaves out captions, which lie within the video, and other
// camera angles.
func (t *variantText) addRendition(tag attributes) error {
	kind := strings.ToUpper(tag.get("TYPE"))
	if tag.get("GROUP-ID") == "" || kind != "AUDIO" && (kind != "SUBTITLES" || tag.get("URI") == "") {
		return nil
	}
	t.tidy = append(t.tidy, "#EXT-X-MEDIA:TYPE="+kind...)
	if strings.EqualFold(tag.get("DEFAULT"), "YES") {
		t.tidy = append(t.tidy, ",DEFAULT=YES"...)
	}
	t.copyAttributes(tag, "GROUP-ID", "LANGUAGE", "URI")
	t.tidy = append(t.tidy, '\n')
	t.special = append(t.special, strings.EqualFold(tag.get("FORCED"), "YES") ||
		strings.Contains(tag.get("CHARACTERISTICS"), "describes-video"))
	return t.check(tag)
}

func (t *variantText) copyAttributes(tag attributes, names ...string) {
	for _, name := range names {
		if value := tag.get(name); value != "" {
			t.tidy = append(t.tidy, ","+name+`="`+strings.ReplaceAll(value, `"`, "%22")+`"`...)
		}
	}
}

func (t *variantText) check(tag attributes) error {
	if len(t.hdr)+len(t.special) > maxTracks {
		return errTooManyTracks
	}
	// gohlslib makes a string of each codec.
	if len(t.tidy) > maxVariantText || strings.Count(tag.get("CODECS"), ",") > 64 {
		return errIntricate
	}
	return nil
}

func (t *variantText) manifest(from base, variables map[string]string) (*Manifest, error) {
	if len(t.hdr) == 0 {
		return nil, errEmpty
	}
	var list m3u8.Multivariant
	if list.Unmarshal(append([]byte("#EXTM3U\n"), t.tidy...)) != nil {
		return nil, errors.New("its list of renditions is malformed") // gohlslib's errors quote URLs
	}
	variants, renditions := make([]Track, len(list.Variants)), make([]Track, len(list.Renditions))
	for i, v := range list.Variants {
		a, err := from.resolve(v.URI)
		if err != nil {
			return nil, err
		}
		variants[i] = variantTrack(v)
		variants[i].Playlist, variants[i].hdr = from.spell(a), t.hdr[i]
	}
	for i, r := range list.Renditions {
		renditions[i] = renditionTrack(r)
		renditions[i].special = t.special[i]
		if r.URI != nil {
			a, err := from.resolve(*r.URI)
			if err != nil {
				return nil, err
			}
			renditions[i].Playlist = from.spell(a)
		}
	}
	m := &Manifest{variables: variables, text: len(t.tidy)}
	if err := m.arrange(variants, renditions); err != nil {
		return nil, err
	}
	return m, nil
}

func variantTrack(v *m3u8.MultivariantVariant) Track {
	width, height, _ := strings.Cut(strings.ToLower(v.Resolution), "x")
	t := Track{
		Role:          Main,
		Height:        int(hint(height, maxHeight)),
		Bandwidth:     int64(cmp.Or(*v.AverageBandwidth, v.Bandwidth)),
		codecs:        codecsOf(strings.Join(v.Codecs, ",")),
		audioGroup:    v.Audio,
		subtitleGroup: v.Subtitles,
	}
	t.variant = fmt.Sprint("BANDWIDTH=", max(v.Bandwidth, 1))
	if t.Height > 0 {
		t.variant += fmt.Sprintf(",RESOLUTION=%dx%d", hint(width, math.MaxInt32), t.Height)
	}
	if codecs := plain(strings.Join(v.Codecs, ",")); codecs != "" && len(codecs) < 256 {
		t.variant += `,CODECS="` + codecs + `"`
	}
	t.soundOnly = t.Height == 0 && t.codecs.soundOnly()
	return t
}

func renditionTrack(r *m3u8.MultivariantRendition) Track {
	if r.Type == m3u8.MultivariantRenditionTypeAudio {
		return Track{Role: Audio, Language: r.Language, isDefault: r.Default, audioGroup: r.GroupID}
	}
	return Track{Role: Subtitles, Language: r.Language, isDefault: r.Default, subtitleGroup: r.GroupID}
}

// arrange lists the Main tracks, then the renditions that go with them.
func (m *Manifest) arrange(variants, renditions []Track) error {
	hasVideo := slices.ContainsFunc(variants, func(t Track) bool { return !t.soundOnly })
	for _, v := range variants {
		if !hasVideo {
			if err := m.addSound(v, renditions); err != nil {
				return err
			}
		} else if !v.soundOnly {
			m.Tracks = append(m.Tracks, v)
		}
	}
	for _, r := range renditions {
		if r.Playlist == "" {
			m.muxed = append(m.muxed, r)
		} else if hasVideo || r.Role == Subtitles {
			if err := m.add(r); err != nil {
				return err
			}
		}
	}
	return nil
}

// addSound adds a variant of a title without video. A player plays a rendition
// of its group in its place, not beside it.
func (m *Manifest) addSound(variant Track, renditions []Track) error {
	before := len(m.Tracks)
	for _, r := range renditions {
		if r.Role != Audio || r.audioGroup != variant.audioGroup {
			continue
		}
		t := variant
		t.Playlist, t.Language, t.isDefault, t.special = cmp.Or(r.Playlist, t.Playlist), r.Language, r.isDefault, r.special
		if err := m.add(t); err != nil {
			return err
		}
	}
	if len(m.Tracks) > before {
		return nil
	}
	return m.add(variant)
}
