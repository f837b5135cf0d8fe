package draw

import (
	"math"
	"testing"
)

func TestZipfFollowsItsLaw(t *testing.T) {
	const draws = 100_000
	z, random, counts := NewZipf(4, 1), Seeded(1), [4]float64{}
	for range draws {
		counts[z.Draw(random)]++
	}
	for rank, count := range counts {
		if want := 12.0 / 25 / float64(rank+1); math.Abs(count/draws-want) > 0.005 {
			t.Errorf("rank %d: got %.3f, want %.3f", rank, count/draws, want)
		}
	}
}
