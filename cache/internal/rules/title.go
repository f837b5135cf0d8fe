package rules

import (
	"encoding/hex"
	"errors"
	"net/http"
	"slices"
	"strings"

	"rbhorst/cache/internal/byterange"
)

// A Title describes a head: an object with no bytes that holds others together. They
// are the files of an HLS or DASH stream, or the one file that a redirect led to.
type Title struct {
	Tracks []Track `json:"tracks,omitempty"` // none for a redirect
	// Public titles have a manifest that the origin gives to anyone.
	Public bool `json:"public,omitempty"`
	// Offered titles have had a part that neighbours may take.
	Offered bool `json:"offered,omitempty"`
	// Whole titles have been fetched to their end.
	Whole bool `json:"whole,omitempty"`
}

// A Track is one rendition, for one period of a stream.
type Track struct {
	Key      uint32 `json:"key"` // the same whenever its manifest is read; never zero
	Role     string `json:"role"`
	Period   int    `json:"period,omitempty"`
	Height   int    `json:"height,omitempty"`
	Language string `json:"language,omitempty"`
	Files    int    `json:"files,omitempty"` // zero until its playlist has been read
}

// Track returns the track with a key, or the zero Track.
func (t *Title) Track(key uint32) Track {
	if i := slices.IndexFunc(t.Tracks, func(track Track) bool { return track.Key == key }); i >= 0 {
		return t.Tracks[i]
	}
	return Track{}
}

// After returns t with what an earlier description of the title knew besides.
func (t Title) After(old *Title) *Title {
	t.Tracks = slices.Clone(t.Tracks)
	for i, track := range t.Tracks {
		if track.Files == 0 {
			t.Tracks[i].Files = old.Track(track.Key).Files
		}
	}
	t.Offered, t.Whole = t.Offered || old.Offered, t.Whole || old.Whole
	return &t
}

// A Part says which title a file belongs to.
type Part struct {
	Title TitleName `json:"title"`
	Slot
	// Needs is the bytes that the title uses of the file, if not all.
	Needs byterange.Span `json:"needs,omitzero"`
}

// Within returns the bytes that the title uses of a file of some length.
func (p Part) Within(length int64) byterange.Span {
	whole := byterange.Whole(length)
	if p.Needs.Len() == 0 {
		return whole
	}
	return byterange.Span{Start: min(p.Needs.Start, whole.End), End: min(p.Needs.End, whole.End)}
}

// A Slot is a file's place in its title.
type Slot struct {
	Track uint32 `json:"track,omitempty"`
	Index int32  `json:"index,omitempty"` // among the track's files, or Extra
}

// Extra is the Index of a manifest or a key, which is not played.
const Extra = -1

// A TitleName is the ID of the URL by which a title is known.
type TitleName [16]byte

// MarshalText implements [encoding.TextMarshaler].
func (n TitleName) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, n[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *TitleName) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(n)) {
		return errors.New("not the name of a title")
	}
	_, err := hex.Decode(n[:], text)
	return err
}

// MayBeTwinOf reports whether e, which a fetch stored, may be the very file that a
// device asks for in a slightly different way. Only the origin can say that it is.
func (e *Entry) MayBeTwinOf(url string, request http.Header) bool {
	ours, _, _ := strings.Cut(e.URL, "?")
	theirs, _, _ := strings.Cut(url, "?")
	// Only the query may differ, or one origin could put bytes under another's name.
	if !e.Fetched || ours != theirs || !e.Joinable() || e.alwaysAsks() || e.Unconfirmed {
		return false
	}
	return e.VariantOf(request) == e.Variant || e.Header.Get("Content-Encoding") == "" &&
		!slices.ContainsFunc(listItems(e.Header, "Vary"), mayChooseContent)
}

// mayChooseContent is false for the headers that CDNs name in Vary for every file.
func mayChooseContent(header string) bool {
	switch http.CanonicalHeaderKey(header) {
	case "Accept", "Accept-Encoding", "User-Agent", "Origin", "Access-Control-Request-Headers", "Access-Control-Request-Method":
		return false
	}
	return true
}
