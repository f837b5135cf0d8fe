// Package predict guesses what a household will watch: from its feeds (social.go),
// from what similar households have watched (overlay.go), and from its own viewing log
// (interest.go). It is pure: no I/O, no clock.
//
// The models are those of Lareida et al., "Augmenting Home Routers for Socially-Aware
// Traffic Management", sections III-B and V-A.
package predict

import "math"

// Unknown stands for a signal that the source does not give. It scores zero.
const Unknown = -1

// Signals are what is known of a title when it is posted.
type Signals struct {
	AgeWeeks   float64 // from its publication to the post
	DistanceKM float64 // to where it was made, or to the nearest member who has it
	OwnViews   float64 // by the household, before the post
	Views      float64 // by everyone
	Friends    float64 // the percentage of them who posted it
	Affinity   float64 // as [Affinity] gives it; this one is not the paper's
}

// The dimensions of Scores and Weights.
const (
	age = iota
	distance
	history
	popularity
	social
	affinity
	constant
	dimensions
)

// Scores are a title's Signals as the regression takes them.
type Scores [constant]float64

// Scores applies the functions of the paper's Table I.
func (s Signals) Scores() Scores {
	known := func(x, score float64) float64 {
		if x < 0 {
			return 0
		}
		return score
	}
	// The linear terms would turn negative beyond the data that they were fitted to.
	return Scores{
		age:        known(s.AgeWeeks, max(4.898e-4*math.Exp(-2.951*s.AgeWeeks)-2.961e-7*s.AgeWeeks+1.111e-4, 0)),
		distance:   known(s.DistanceKM, max(2.309e-3*math.Exp(-0.01*s.DistanceKM)-2.45e-9*s.DistanceKM+7.92e-5, 0)),
		history:    known(s.OwnViews, min(0.1377*math.Log(0.2952+0.5*s.OwnViews)+0.1683, 1)),
		popularity: known(s.Views, 3.98e-2*math.Exp(-6.66e-8*s.Views)+2.4e-6),
		social:     known(s.Friends, 1.892e-3*math.Exp(5.641e-2*min(s.Friends, 100))+1.511e-2),
		affinity:   s.Affinity,
	}
}

// Weights are a logistic regression's. As in the paper's prototype, a negative weight
// makes a title more likely.
type Weights [dimensions]float64

// Published returns the weights that the paper's prototype starts from. An affinity
// is in log-odds already, so it starts at its face value.
func Published() Weights {
	return Weights{age: -3646.8405, distance: -348.238, history: -174.6666, popularity: 32.539, social: -1.0468, affinity: -1, constant: 1.8463}
}

// Probability returns how likely a title is to be watched.
func (w Weights) Probability(s Scores) float64 { return 1 / (1 + math.Exp(w.logOddsAgainst(s))) }

func (w Weights) logOddsAgainst(s Scores) float64 {
	z := w[constant]
	for i, score := range s {
		z += w[i] * score
	}
	return z
}

// A Tally is how many titles were on offer, and how many of those were watched.
type Tally struct{ Offered, Watched int }

// Affinity says how much more the household watches of one source than of all, in
// log-odds. It is zero for a new source, and moves as evidence comes in.
func Affinity(source, all Tally) float64 {
	const doubt = 2 // titles' worth of belief that the source is like the others
	usual := (float64(all.Watched) + 1) / (float64(all.Offered) + 3)
	own := (float64(source.Watched) + doubt*usual) / (float64(source.Offered) + doubt)
	return math.Log(own/(1-own)) - math.Log(usual/(1-usual))
}

// Kilometres returns the distance between two points, given in degrees.
func Kilometres(latitude1, longitude1, latitude2, longitude2 float64) float64 {
	const earthRadius, radian = 6371, math.Pi / 180
	north, east := math.Sin((latitude2-latitude1)*radian/2), math.Sin((longitude2-longitude1)*radian/2)
	haversine := north*north + math.Cos(latitude1*radian)*math.Cos(latitude2*radian)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(haversine, 1)))
}
