package cache_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"rbhorst/cache"
)

// The folders in testdata were written by the first release. They are never regenerated:
// every later version must open them whole.
func openSaved(t *testing.T, folder string) *rig {
	r := newRig(t, video(nil, noAnswer+": 1"))
	r.config.Dir = t.TempDir()
	if err := os.CopyFS(r.config.Dir, os.DirFS("testdata/"+folder)); err != nil {
		t.Fatal(err)
	}
	r.stop()
	r.start()
	r.wait(time.Until(r.cache.Counters().Since)) // back to when the copies were fresh
	return r
}

func TestOpensAStreamOfFormat1(t *testing.T) {
	r := openSaved(t, "format1-stream")
	title := r.onlyTitle()
	if holds, _ := r.cache.Holds(title.Name); !holds || !title.Complete || title.Files != 3 {
		t.Errorf("%+v", title)
	}
	r.expect(hit, []byte("second"), "/1.ts")
}

func TestOpensFormat1(t *testing.T) {
	r := openSaved(t, "format1")
	if got := r.cache.Counters().FromOrigin; got != 1016 {
		t.Errorf("the counter is %d", got)
	}
	var listed []string
	r.cache.Each(t.Context(), cache.Selection{"*"}, cache.Verify, func(title cache.Title, _ []int) error {
		if title.Pinned && title.Damaged == 0 {
			listed = append(listed, title.URL)
		}
		return nil
	})
	if got := strings.Join(listed, " "); got != "http://video.test/whole" {
		t.Errorf("pinned: %s", got)
	}
	r.expect(hit, noise(1000, 1), "/whole")
	r.expect(hit, noise(1000, 2)[10:20], "/part", "Range: bytes=10-19")
	r.expect(hit, []byte("de!"), "/varied", "Accept-Language: de")
	r.expect(hit, []byte("fr!"), "/varied", "Accept-Language: fr")
}
