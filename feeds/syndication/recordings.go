package syndication

import (
	"cmp"
	"slices"
	"strings"

	"rbhorst/feeds"
)

const (
	maxRecordings = 16 // in one item
	maxFiles      = 16 // of one recording
)

// A recording is the renditions of one video or sound.
type recording []offer

// recordings sorts an item's files by what they are renditions of.
func (it *item) recordings() [][]feeds.File {
	var all []recording
	for _, r := range []role{enclosure, alternate, grouped, loose} {
		for _, set := range it.sets(r) {
			i := home(all, set)
			if i < 0 {
				i, all = len(all), append(all, nil)
			}
			for _, o := range set {
				all[i] = all[i].with(o)
			}
		}
	}
	it.crowded = it.crowded || len(all) > maxRecordings
	var lists [][]feeds.File
	for i, renditions := range all[:min(len(all), maxRecordings)] {
		it.crowded = it.crowded || len(renditions) > maxFiles
		var files []feeds.File
		for _, o := range renditions[:min(len(renditions), maxFiles)] {
			if i == 0 { // an item's own duration is that of the file that a podcast app takes
				o.Duration = cmp.Or(o.Duration, it.duration)
			}
			if strings.HasPrefix(o.Type, "audio/") {
				o.Height = 0
			}
			files = append(files, o.File)
		}
		lists = append(lists, files)
	}
	return lists
}

// sets returns the playable offers of a role, with those together that the feed puts together.
func (it *item) sets(r role) []recording {
	var sets []recording
	for _, o := range it.offers {
		if o.nature != playable || o.role != r {
			continue
		}
		i := slices.IndexFunc(sets, func(set recording) bool {
			return r == alternate || o.set != "" && set[0].set == o.set
		})
		switch {
		case i < 0:
			sets = append(sets, recording{o})
		case o.preferred && !sets[i][0].preferred:
			sets[i] = slices.Insert(sets[i], 0, o)
		default:
			sets[i] = append(sets[i], o)
		}
	}
	return sets
}

// home returns the index of the recording that a set belongs to, or -1 if it is a new one.
func home(all []recording, set recording) int {
	for i, known := range all {
		if slices.ContainsFunc(set, func(o offer) bool { return known.index(o.URL) >= 0 }) {
			return i
		}
	}
	o := set[0]
	if len(all) == 0 || o.role == enclosure {
		return -1
	}
	// Media RSS mostly restates the enclosure. It means another recording when the first
	// has its group already, or a file that differs from this one in nothing but address.
	rival := func(known offer) bool {
		return known.role == o.role &&
			(o.role == grouped || known.Type == o.Type && known.Height == o.Height && known.bitrate == o.bitrate)
	}
	if slices.ContainsFunc(all[0], rival) {
		return -1
	}
	return 0
}

func (r recording) index(address string) int {
	return slices.IndexFunc(r, func(o offer) bool { return o.URL == address })
}

// with adds a rendition, or what a second mention says about one.
func (r recording) with(o offer) recording {
	i := r.index(o.URL)
	if i < 0 {
		return append(r, o)
	}
	known := &r[i]
	known.role = o.role
	known.Size = cmp.Or(known.Size, o.Size)
	known.Height = cmp.Or(known.Height, o.Height)
	known.Duration = cmp.Or(known.Duration, o.Duration)
	known.bitrate = cmp.Or(known.bitrate, o.bitrate)
	return r
}
