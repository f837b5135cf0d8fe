package playlist

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
)

func TestFinished(t *testing.T) {
	for text, want := range map[string]bool{
		"#EXTM3U\n#EXTINF:2,\na.ts\n":                             false,
		"#EXTM3U\n#EXT-X-PLAYLIST-TYPE:EVENT\n#EXTINF:2,\na.ts\n": false,
		"#EXTM3U\n#EXTINF:2,#EXT-X-ENDLIST\na.ts\n":               false,
		"\ufeff#EXTM3U\r\n#EXTINF:2,\r\na.ts\r\n#EXT-X-ENDLIST":   true,
		"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow.m3u8\n":      true,
		`<?xml version="1.0"?><MPD type="dynamic">`:               false,
		`<?xml version="1.0"?><MPD type='static'><!--dynamic-->`:  true,
		"<MPD>": true,

		"#EXTM3U\n#EXT-X-PLAYLIST-TYPE:VOD\n#EXTINF:2,\na.ts\n":                      true,
		"#EXTM3U\n#EXT-X-PLAYLIST-TYPE:VOD\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"b\"": false,
		`<!-- <MPD> --><MPD id="a>b" type="dynamic">`:                                false,
		`<MPD id="dynamic-range">`:                                                   true,
	} {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		w.Write([]byte(text))
		w.Close()
		if !Begins([]byte(text)) || Finished(strings.NewReader(text), "") != want || Finished(&packed, "gzip") != want {
			t.Errorf("%q: want it recognised, and finished=%v", text, want)
		}
	}
}
