package predict

import "math"

const (
	// halfLife is how many days it takes for an outcome to count half.
	halfLife = 30
	// A prefetch that is watched half of the time breaks even. A predictor is taken to
	// do so, with the weight of this many titles.
	breakEven  = 0.5
	priorCount = 3
	minShare   = 0.02
)

// Outcomes are what came of a predictor's fetches, the older counting less.
type Outcomes struct {
	Titles  float64 `json:"titles"`
	Bytes   float64 `json:"bytes"`
	Watched float64 `json:"watched_bytes"`
}

// With returns o with one more title.
func (o Outcomes) With(bytes int64, watched bool) Outcomes {
	o.Titles, o.Bytes = o.Titles+1, o.Bytes+float64(bytes)
	if watched {
		o.Watched += float64(bytes)
	}
	return o
}

// After returns o some days later. As it fades, a predictor that has lost its budget
// gets another try.
func (o Outcomes) After(days float64) Outcomes {
	left := math.Exp2(-days / halfLife)
	return Outcomes{o.Titles * left, o.Bytes * left, o.Watched * left}
}

// Rate estimates the share of a predictor's bytes that gets watched.
func (o Outcomes) Rate() float64 {
	if o.Bytes <= 0 {
		return breakEven
	}
	return (o.Titles*o.Watched/o.Bytes + priorCount*breakEven) / (o.Titles + priorCount)
}

// Share returns how much of its budget a predictor has earned: all of it if it breaks even.
func (o Outcomes) Share() float64 {
	return min(max(math.Pow(o.Rate()/breakEven, 2), minShare), 1)
}

// SocialThreshold returns the probability that a post must reach. It starts at 0.12,
// below that of a new video of which nothing else is known.
func (o Outcomes) SocialThreshold() float64 { return 0.05 + 0.55*math.Pow(1-o.Rate(), 3) }

// OverlayThreshold returns the score that a suggestion must reach. It starts at 0.95,
// which two usual neighbours' views in the last three days do.
func (o Outcomes) OverlayThreshold() float64 { return 8 * o.SocialThreshold() }
