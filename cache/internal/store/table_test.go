package store

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTheTableKeepsWhatIsHeldAndWhatWasReleasedLast(t *testing.T) {
	for name, mostPieces := range map[string]int{"segments": 2, "films": maxHotPieces / 8} {
		t.Run(name, func(t *testing.T) {
			var tab table
			tab.init()
			dice := rand.New(rand.NewPCG(1, 2))
			var held, hot []*Object // hot has the oldest first
			for range 10 * maxHotObjects {
				id := IDOf(fmt.Sprint(dice.IntN(2 * maxHotObjects)))
				is := func(o *Object) bool { return o.id == id }
				o := tab.find(id, true)
				if want := slices.ContainsFunc(held, is) || slices.ContainsFunc(hot, is); want != (o != nil) {
					t.Fatalf("found %v, want %v", o != nil, want)
				} else if o == nil {
					o = &Object{id: id, pieces: make(pieces, dice.IntN(mostPieces))}
					tab.insert(o, true)
				}
				if held, hot = append(held, o), slices.DeleteFunc(hot, is); len(held) < 8 {
					continue
				}
				o, held = held[0], held[1:]
				if tab.release(o); !slices.Contains(held, o) {
					hot = withinBounds(append(hot, o))
				}
			}
			if got, want := len(tab.objects)-len(tab.inUse()), len(hot); got != want {
				t.Errorf("%d objects are in memory unheld, want %d", got, want)
			}
		})
	}
}

func withinBounds(hot []*Object) []*Object {
	weight := 0
	for i, o := range slices.Backward(hot) {
		if weight += len(o.pieces); weight > maxHotPieces || len(hot)-i > maxHotObjects {
			return hot[i+1:]
		}
	}
	return hot
}
