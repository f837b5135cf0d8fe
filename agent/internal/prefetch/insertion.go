package prefetch

import (
	"cmp"
	"strconv"

	"rbhorst/agent/predict"
	"rbhorst/cache"
)

// A household is what the viewing log says, for a cache of one size.
type household struct {
	predict.Household
	capacity int64
}

// keeps reports whether a title deserves room. Until the cache is full, all do.
func (s *state) keeps(config *Config, disk cache.Status, url string, draw float64) bool {
	if !disk.Full() {
		return true
	}
	rule, distance := predict.Admission{Rule: config.Insertion, Chance: config.KeepChance}, 0.0
	if rule.Rule == predict.ByInterest {
		h := s.learn(disk.Limit)
		rule.Radius, distance = h.Radius, h.Distance(predict.InterestOf(url))
	}
	return rule.Keeps(distance, draw)
}

// welcomes is keeps for a title that others offer, whose luck must not change from plan to plan.
func (s *state) welcomes(config *Config, disk cache.Status, url string) bool {
	return s.keeps(config, disk, url, float64(hashOf(url, strconv.FormatUint(s.Salt, 16))>>11)/(1<<53))
}

func (s *state) learn(capacity int64) predict.Household {
	// The limit moves a little with the disk's free space.
	if h := s.household; h == nil || max(h.capacity-capacity, capacity-h.capacity) > capacity/16 {
		var log []predict.Watched
		for _, v := range s.Log.Views {
			log = append(log, predict.Watched{Interest: predict.InterestOf(cmp.Or(v.Alias, v.URL)), Size: v.Size, Views: v.Count, DaysAgo: s.Now.since(v.At).Hours() / 24})
		}
		s.household = &household{predict.Learn(log, capacity), capacity}
	}
	return s.household.Household
}
