package cache_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"rbhorst/cache"
)

func TestADemotedTitleGoesFirstButNotWhileItPlays(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		s := show()
		for i := range 9 {
			s[fmt.Sprintf("/%d.mp4", i)] = noise(mib, uint64(i))
		}
		r := newRig(t, s.serve)
		r.config.Size = 6 * mib
		r.cache.Configure(r.config)
		var names []cache.Name
		add := func(titles int) (held string) {
			for range titles {
				names = append(names, r.mustFetch(r.job(fmt.Sprintf("/%d.mp4", len(names)))).Name)
				time.Sleep(3 * time.Second)
			}
			for i, name := range names {
				if holds, _ := r.cache.Holds(name); holds {
					held += strconv.Itoa(i)
				}
			}
			return held
		}
		add(5)
		r.cache.Demote(names[3], true)
		r.cache.Demote(names[4], true)
		r.cache.Demote(names[3], false)
		if held := add(1); held != "12345" {
			t.Errorf("while it may be playing, the cache holds %s", held)
		}
		time.Sleep(10 * time.Minute)
		if held := add(1); held != "12356" {
			t.Errorf("later the cache holds %s", held)
		}
	})
}
