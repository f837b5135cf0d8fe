package lru

import (
	"slices"
	"testing"

	"rbhorst/scripts/sim/internal/draw"
)

func TestItAgreesWithAPlainList(t *testing.T) {
	for _, catalogue := range []int{20, 1 << 20} { // a table, and a map
		cache, random, list := New(5, catalogue), draw.Seeded(1), []int32{}
		for step := range 2000 {
			item := random.Int32N(20)
			at := slices.Index(list, item)
			if cache.Has(item) != (at >= 0) {
				t.Fatalf("step %d: it is wrong about %d, with %v", step, item, list)
			}
			if step%3 > 0 {
				cache.Store(item)
			} else if !cache.Serve(item) {
				continue
			}
			list = append(slices.DeleteFunc(list, func(other int32) bool { return other == item }), item)
			list = list[max(len(list)-5, 0):]
		}
	}
}
