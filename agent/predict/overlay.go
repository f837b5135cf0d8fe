package predict

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

const (
	// maxNeighbours is how many similar homes are kept.
	maxNeighbours = 128
	// minHomes keeps one member from aiming the router at a URL.
	minHomes = 2
)

// A Home is another household's list, which names each title once.
type Home[Title cmp.Ordered] []View[Title]

// A View is a title that a home has watched.
type View[Title cmp.Ordered] struct {
	Title   Title
	DaysAgo int32
}

// A Ranking is a way to score what neighbours have watched.
type Ranking string

const (
	// Recent counts a title's views, the latest most. Its figures were tuned with scripts/sim's
	// trace, on the eight weeks before those that it is scored on.
	Recent Ranking = "recent"
	// Paper adds up how many titles each of its viewers has in common with the household.
	Paper Ranking = "paper"
)

// A Suggestion is a title that the household has not watched.
type Suggestion[Title cmp.Ordered] struct {
	Title Title
	Score float64
	Homes int // that have watched it
}

func (h Home[Title]) inCommon(watched map[Title]bool) (common int) {
	for _, v := range h {
		if watched[v.Title] {
			common++
		}
	}
	return common
}

// similarity favours, for Recent, homes that watch little else and are still active.
func (h Home[Title]) similarity(watched map[Title]bool, ranking Ranking) float64 {
	common := float64(h.inCommon(watched))
	if common == 0 || ranking == Paper {
		return common
	}
	latest := slices.MinFunc(h, func(a, b View[Title]) int { return cmp.Compare(a.DaysAgo, b.DaysAgo) })
	return common / math.Sqrt(math.Sqrt(float64(len(h)))) * halved(latest.DaysAgo, 6)
}

func halved(days int32, halfLife float64) float64 { return math.Exp2(-float64(days) / halfLife) }

// weight is what each of a neighbour's views counts. For Recent, a binge says less of each title.
func (h Home[Title]) weight(watched map[Title]bool, ranking Ranking) float64 {
	common, busy := float64(h.inCommon(watched)), 1.0
	if ranking == Paper {
		return common
	}
	for _, v := range h {
		busy += halved(v.DaysAgo, 3)
	}
	return math.Sqrt(common / busy)
}

// Neighbours returns the indexes of the homes that share a title with the household:
// the most similar first, and 128 at most.
func Neighbours[Title cmp.Ordered](watched map[Title]bool, homes []Home[Title], ranking Ranking) []int {
	var kept []int
	similarities := make([]float64, len(homes))
	for i, home := range homes {
		if similarities[i] = home.similarity(watched, ranking); similarities[i] > 0 {
			kept = append(kept, i)
		}
	}
	sort.Slice(kept, func(i, j int) bool {
		a, b := similarities[kept[i]], similarities[kept[j]]
		return a > b || a == b && kept[i] < kept[j]
	})
	return kept[:min(len(kept), maxNeighbours)]
}

// Suggest ranks what the household's Neighbours have watched and it has not, the best first.
// It leaves out a title that only one of them lists.
func Suggest[Title cmp.Ordered](watched map[Title]bool, homes []Home[Title], ranking Ranking) []Suggestion[Title] {
	var ranked []Suggestion[Title]
	position := map[Title]int{}
	neighbours, weights := Neighbours(watched, homes, ranking), 0.0
	for _, i := range neighbours {
		weight := homes[i].weight(watched, ranking)
		weights += weight
		for _, v := range homes[i] {
			if watched[v.Title] {
				continue
			}
			if _, seen := position[v.Title]; !seen {
				position[v.Title], ranked = len(ranked), append(ranked, Suggestion[Title]{Title: v.Title})
			}
			s := &ranked[position[v.Title]]
			if s.Homes++; ranking == Paper {
				s.Score += weight
			} else {
				s.Score += weight * (0.95*halved(v.DaysAgo, 3) + 0.05*halved(v.DaysAgo, 20))
			}
		}
	}
	kept := ranked[:0]
	for _, s := range ranked {
		if ranking != Paper { // so that a usual neighbour's view of today scores one
			s.Score *= float64(len(neighbours)) / weights
		}
		if s.Homes >= minHomes {
			kept = append(kept, s)
		}
	}
	sort.Slice(kept, func(i, j int) bool {
		a, b := kept[i], kept[j]
		return cmp.Or(cmp.Compare(b.Score, a.Score), cmp.Compare(a.Title, b.Title)) < 0
	})
	return kept
}
