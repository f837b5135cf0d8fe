// Package playlist reads HLS and DASH playlists. It tells finished ones from
// live ones, which change every few seconds whatever lifetime their origin
// claims, and lists the tracks and files of a title. It fetches nothing.
package playlist

import (
	"bytes"
	"io"
	"path"
	"strings"
)

// MaxSize bounds how much of a playlist is read. A longer one counts as live.
const MaxSize = 8 << 20

// Named reports whether a reply's media type or URL announces a playlist.
func Named(mediaType, url string) bool {
	location, _, _ := strings.Cut(strings.ToLower(url), "?")
	extension := path.Ext(location)
	return strings.HasSuffix(mediaType, "mpegurl") || mediaType == "application/dash+xml" ||
		extension == ".m3u8" || extension == ".mpd"
}

// Begins reports whether a body starts as a playlist does.
func Begins(start []byte) bool {
	start = bytes.TrimLeft(start[:min(len(start), 1024)], "\xef\xbb\xbf \t\r\n")
	return bytes.HasPrefix(start, []byte("#EXTM3U")) ||
		bytes.HasPrefix(start, []byte("<")) && bytes.Contains(start, []byte("<MPD"))
}

// Finished reports whether body is a playlist that will not grow: an HLS list
// with an end, an HLS list of renditions, or a static DASH manifest. It says
// no to whatever it cannot read, and to all that Parse calls live.
func Finished(body io.Reader, contentEncoding string) bool {
	text, isXML, err := open(body, contentEncoding)
	if err != nil {
		return false
	}
	if isXML {
		// No further than the root element, as a live manifest comes by every few seconds.
		_, _, err := openMPD(text, new(fullBudget))
		return err == nil && drain(text) == nil
	}
	var end ending
	err = eachLine(text, func(line string) error { end.note(line); return nil })
	return err == nil && end.finished()
}
