package overlay

import (
	"bytes"
	"encoding/json"
	"math"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"rbhorst/cache"
	"rbhorst/overlay/internal/meet"
)

func TestLargestHoldingTravels(t *testing.T) {
	want := cache.Holding{Version: cache.Version{1}, Description: &cache.Description{
		Length: math.MaxInt64, Validator: `"1"`, Header: http.Header{"Content-Type": {"video/mp4"}}, Age: time.Minute, Lifetime: 24 * time.Hour,
	}}
	for i := range int64(cache.MaxRuns) {
		want.Blocks = append(want.Blocks, cache.Span{Start: 1<<62 + 2*i, End: 1<<62 + 2*i + 1})
	}
	text, _ := json.Marshal(holdingOf(want, 0.5))
	if got, load, err := readHolding(bytes.NewReader(text)); err != nil || load != 0.5 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v, %v", got, load, err)
	}
}

// seed adds messages, and the first again with spaces that take it one byte over a limit.
func seed(f *testing.F, limit int, messages ...string) {
	for _, message := range append(messages, "", "null", strings.Repeat("[", 2000), messages[0]+strings.Repeat(" ", limit+1-len(messages[0]))) {
		f.Add([]byte(message))
	}
}

func list(item string, count int) string { return "[" + strings.Repeat(item+",", count-1) + item + "]" }

func FuzzReadHolding(f *testing.F) {
	var tooMany holding
	for i := range int64(cache.MaxRuns + 1) {
		tooMany.Blocks = append(tooMany.Blocks, [2]int64{i, i + 1})
	}
	text, _ := json.Marshal(tooMany)
	seed(f, maxHolding, `{"blocks":[[0,1],[5,9]],"load":0.5,"description":{"length":9,"age_seconds":4294967295}}`,
		`{"blocks":[[-1,1]]}`, `{"blocks":[[1,1]]}`, `{"blocks":[[0,5],[4,9]]}`, `{"version":"ab"}`, string(text))
	f.Fuzz(func(t *testing.T, message []byte) {
		h, _, err := readHolding(bytes.NewReader(message))
		if err != nil {
			return
		}
		if d := h.Description; len(message) > maxHolding || len(h.Blocks) > cache.MaxRuns || d != nil && (d.Age < 0 || d.Lifetime < 0) {
			t.Errorf("%d bytes with %d runs and %+v were accepted", len(message), len(h.Blocks), d)
		}
		for i, run := range h.Blocks {
			if run.Start < 0 || run.Len() <= 0 || i > 0 && run.Start < h.Blocks[i-1].End {
				t.Errorf("the runs are %v", h.Blocks)
			}
		}
	})
}

func FuzzReadHolders(f *testing.F) {
	seed(f, maxHolders, `["203.0.113.7:4747"]`, `["","0.0.0.0:1","[fe80::1%eth0]:1",null]`, `["203.0.113.7:1",7]`, list(`"203.0.113.7:1"`, 100))
	f.Fuzz(func(t *testing.T, message []byte) {
		addrs, err := readHolders(bytes.NewReader(message))
		if len(addrs) > holdersPerTitle || err == nil && len(message) > maxHolders || err != nil && len(addrs) > 0 {
			t.Errorf("%d bytes gave %d addresses, %v", len(message), len(addrs), err)
		}
		for _, addr := range addrs {
			if !meet.Usable(addr) {
				t.Errorf("%s was let through", addr)
			}
		}
	})
}

func FuzzReadWatched(f *testing.F) {
	const item = `{"url":"http://video.test/a","size_bytes":1}`
	seed(f, maxWatched, list(item, 1), list(item, maxListed+1),
		`[{"url":"file:///a","size_bytes":1},{"url":"http://video.test/\u001b","size_bytes":1}]`,
		`[{"url":"http://video.test/a"},{"url":"http://video.test/a","size_bytes":1,"days_ago":-1}]`,
		`[{"url":"http://video.test/`+strings.Repeat("a", maxListedURL)+`","size_bytes":1}]`)
	f.Fuzz(func(t *testing.T, message []byte) {
		titles, err := readWatched(bytes.NewReader(message))
		if len(titles) > maxListed || err == nil && len(message) > maxWatched || slices.ContainsFunc(titles, func(w Watched) bool {
			return !strings.HasPrefix(strings.ToLower(w.URL), "http") || strings.ContainsAny(w.URL, "\x1b\n") || len(w.URL) > maxListedURL || w.Size <= 0 || w.DaysAgo < 0
		}) {
			t.Errorf("%d bytes gave %.200v, %v", len(message), titles, err)
		}
	})
}

func FuzzReadLocation(f *testing.F) {
	seed(f, maxLocation, `{"latitude":47.38,"longitude":-8.54}`, `{"latitude":91}`, `{"longitude":-1e300}`)
	f.Fuzz(func(t *testing.T, message []byte) {
		at, err := readLocation(bytes.NewReader(message))
		if max(at.Latitude, -at.Latitude) > 90 || max(at.Longitude, -at.Longitude) > 180 || err == nil && len(message) > maxLocation {
			t.Errorf("got %v, %v", at, err)
		}
	})
}
