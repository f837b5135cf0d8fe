package predict

import (
	"hash/fnv"
	"math"
	"sort"
	"strings"
)

// interestHalfLife is how many days it takes for a view to count half.
const interestHalfLife = 60

// An Insertion is a rule for which titles a full cache keeps.
type Insertion string

// The rules.
const (
	Everything Insertion = "everything"
	ByInterest Insertion = "interest"
	AtRandom   Insertion = "random"

	// DefaultInsertion saves the most in the neighbourhoods of `sim insertion`.
	DefaultInsertion = Everything
)

// An Admission is an Insertion, with what it needs to know of the household.
type Admission struct {
	Rule   Insertion
	Radius float64 // for ByInterest
	Chance float64 // for AtRandom
}

// Keeps judges a title at a [Distance] from the household. draw is random, from 0 up to 1.
func (a Admission) Keeps(distance, draw float64) bool {
	switch a.Rule {
	case ByInterest:
		return distance <= a.Radius
	case AtRandom:
		return draw < a.Chance
	}
	return true
}

// An Interest is a vector of topics: what a title is about, or what a household likes.
type Interest map[uint64]float64

func (a Interest) dot(b Interest) (sum float64) {
	if len(b) < len(a) {
		a, b = b, a
	}
	for topic, weight := range a {
		sum += weight * b[topic]
	}
	return sum
}

// Distance is one minus the cosine between two interests.
func Distance(a, b Interest) float64 { return distanceOf(a.dot(b), a.dot(a)*b.dot(b)) }

// distanceOf rounds, so that titles that are alike tie whatever the order of the sums.
func distanceOf(dot, squares float64) float64 {
	if squares < 1e-12 {
		return 1
	}
	return math.Round(1e9*(1-dot/math.Sqrt(squares))) / 1e9
}

// InterestOf takes a title's topics from its URL, which is all that is known of most: its
// host, its first folder, its own folder, and the title itself. The vector's length is one.
func InterestOf(url string) Interest {
	_, rest, _ := strings.Cut(url, "://")
	path, _, _ := strings.Cut(rest, "?")
	parts := strings.Split(path, "/")
	folders := parts[:max(len(parts)-1, 1)]
	interest := Interest{}
	for level, topic := range [...]string{parts[0], strings.Join(folders[:min(len(folders), 2)], "/"), strings.Join(folders, "/"), rest} {
		hash := fnv.New64a()
		_, _ = hash.Write(append([]byte{byte(level)}, topic...)) // a hash cannot fail
		interest[hash.Sum64()] = 0.5
	}
	return interest
}

// A Spot is where a title lies, and the room that it takes.
type Spot struct {
	Distance float64
	Size     int64
}

// Radius returns the distance within which titles fill a cache. If all of them do not, it is
// infinite. It sorts them.
func Radius(titles []Spot, capacity int64) float64 {
	sort.Slice(titles, func(i, j int) bool { return titles[i].Distance < titles[j].Distance })
	for _, title := range titles {
		if capacity -= title.Size; capacity <= 0 {
			return title.Distance
		}
	}
	return math.Inf(1)
}

// A Watched is a title in the viewing log.
type Watched struct {
	Interest Interest // of length one
	Size     int64
	Views    int
	DaysAgo  float64 // of the last
}

// A Household is what has been learnt from a viewing log.
type Household struct {
	Radius float64

	interest Interest
	square   float64
}

// Learn adds the titles up, the older counting less, and finds the radius for a cache.
func Learn(log []Watched, capacity int64) Household {
	h, weights := Household{interest: Interest{}}, make([]float64, len(log))
	for i, title := range log {
		weights[i] = math.Exp2(-title.DaysAgo / interestHalfLife)
		for topic, weight := range title.Interest {
			h.interest[topic] += weight * weights[i] * float64(title.Views)
		}
	}
	h.square = h.interest.dot(h.interest)
	// Each is placed as it was before its last view, or no new title could be as near.
	spots := make([]Spot, len(log))
	for i, title := range log {
		dot, own := h.interest.dot(title.Interest), weights[i]
		spots[i] = Spot{distanceOf(dot-own, h.square-2*own*dot+own*own), title.Size}
	}
	h.Radius = Radius(spots, capacity)
	return h
}

// Distance returns how far a title lies from the household.
func (h Household) Distance(title Interest) float64 {
	return distanceOf(h.interest.dot(title), h.square*title.dot(title))
}
