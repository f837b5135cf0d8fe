package homebox

import (
	"slices"

	"rbhorst/overlay/policy"
)

// Push lets subscribers decide, each alone, which of a provider's titles to hold. It returns
// the share of the titles that each holds.
func Push(budgets []int64, titles int) []float64 {
	subscribers, held := make([]policy.Subscriber, len(budgets)), make([]float64, len(budgets))
	for i, budget := range budgets {
		subscribers[i] = policy.Subscriber{ID: uint64(i + 1), Budget: budget}
	}
	for i, own := range subscribers {
		others := slices.Delete(slices.Clone(subscribers), i, i+1)
		for title := range uint64(titles) {
			if policy.Turn(title, own, others) < policy.Copies {
				held[i] += 1 / float64(titles)
			}
		}
	}
	return held
}
