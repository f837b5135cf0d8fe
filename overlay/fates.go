package overlay

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"rbhorst/overlay/policy"
)

// fatesOf places the cell's titles, and returns what that means for one's own. Every home
// puts the same statements in the same order, and so comes to the same placement.
func fatesOf(own party, mates []party) map[uint64]Fate {
	parties := append(slices.Clone(mates), own)
	sort.Slice(parties, func(i, j int) bool { return bytes.Compare(parties[i].id[:], parties[j].id[:]) < 0 })
	self := slices.IndexFunc(parties, func(p party) bool { return p.id == own.id })
	cell, keys := cellOf(parties, self)

	fates := map[uint64]Fate{}
	for _, placed := range cell.Place() {
		switch key := keys[placed.Title]; {
		case placed.Home == self:
			fates[key] = Ours
		case fates[key] == Unplaced && cell.Quality(self, placed.Home) > 0:
			fates[key] = Theirs
		}
	}
	for _, mate := range mates {
		if mate.Fetching != 0 {
			fates[mate.Fetching] = max(fates[mate.Fetching], Coming)
		}
		for _, w := range mate.Wishes {
			if w.Held {
				fates[w.Key] = Available
			}
		}
	}
	return fates
}

// cellOf returns the parties as a cell, and the keys of its titles.
func cellOf(parties []party, self int) (cell policy.Cell, keys []uint64) {
	cell.MinHomes = 2
	for _, p := range parties {
		for _, w := range p.Wishes {
			keys = append(keys, w.Key)
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	cell.Titles = make([]policy.Title, len(keys))
	for home, p := range parties {
		links := make([]int, len(parties))
		for i, other := range parties {
			// One that has not asked the other yet knows nothing of their link.
			links[i] = min(max(cmp.Or(p.Links[other.id], other.Links[p.id]), 0), policy.Perfect)
		}
		room := p.Room
		for _, w := range p.Wishes {
			t, _ := slices.BinarySearch(keys, w.Key)
			title := &cell.Titles[t]
			if slices.Contains(title.WantedBy, home) {
				continue
			}
			if title.Size, title.WantedBy = max(title.Size, w.Size, 1), append(title.WantedBy, home); w.Held {
				title.HeldBy = append(title.HeldBy, home)
			} else if w.Key == p.Fetching && home != self {
				title.HeldBy, room = append(title.HeldBy, home), room-w.Size
			}
		}
		cell.Homes = append(cell.Homes, policy.Home{Room: room, Links: links})
	}
	return cell, keys
}
