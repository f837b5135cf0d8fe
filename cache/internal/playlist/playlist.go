// Package playlist tells live HLS and DASH playlists from finished ones. Live
// ones change every few seconds, whatever lifetime their origin claims.
package playlist

import (
	"bufio"
	"bytes"
	"compress/gzip"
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
// no to whatever it cannot read.
func Finished(body io.Reader, contentEncoding string) bool {
	if contentEncoding != "" {
		plain, err := gzip.NewReader(body)
		if err != nil {
			return false
		}
		body = plain
	}
	buffered := bufio.NewReader(io.LimitReader(body, MaxSize))
	if start, _ := buffered.Peek(1024); bytes.Contains(start, []byte("#EXTM3U")) {
		return finishedHLS(buffered)
	}
	return finishedDASH(buffered)
}

func finishedHLS(body io.Reader) bool {
	for lines := bufio.NewScanner(body); lines.Scan(); {
		line := strings.TrimSpace(lines.Text())
		if line == "#EXT-X-ENDLIST" || strings.HasPrefix(line, "#EXT-X-STREAM-INF:") {
			return true
		}
	}
	return false
}

// finishedDASH looks at the root element, whose type is static by default.
func finishedDASH(body io.Reader) bool {
	start, _ := io.ReadAll(io.LimitReader(body, 16<<10))
	_, rest, _ := bytes.Cut(start, []byte("<MPD"))
	attributes, _, whole := bytes.Cut(rest, []byte(">"))
	return whole && !bytes.Contains(attributes, []byte("dynamic"))
}
