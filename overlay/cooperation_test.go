package overlay

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"rbhorst/cache"
	"rbhorst/overlay/internal/lookup"
)

func TestAFilterHasEveryTitleAndFewOthers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	keys := make([]lookup.Key, maxIndexed)
	for i := range keys {
		keys[i] = lookup.Key(random.Uint64())
	}
	text, _ := json.Marshal(index{Filter: newFilter(keys), Pushes: make([]subscription, maxPushes)})
	got, err := readIndex(bytes.NewReader(text))
	if err != nil || slices.ContainsFunc(keys, func(key lookup.Key) bool { return !got.Filter.mayHold(key) }) {
		t.Fatalf("%d bytes (%v) lack a title", len(text), err)
	}
	mistaken := 0
	for range 10_000 {
		if got.Filter.mayHold(lookup.Key(random.Uint64())) {
			mistaken++
		}
	}
	if mistaken > 120 || newFilter(nil).mayHold(1) {
		t.Errorf("%d of 10,000 seem to be there", mistaken)
	}
}

func TestTheNearestAreBoundedAndAskedWithoutTheLookup(t *testing.T) {
	asker := joined(t)
	for range 4 {
		joined(t, asker).withFilm()
	}
	eventually(t, "all are met", func() bool { return asker.Status().Online == 4 })
	config := *asker.n().config.Load()
	config.Nearest = 3
	asker.Configure(config)
	asker.n().renewNearest(t.Context(), 0)
	if n := asker.Status().Nearest; n != 3 || asker.n().nextDoor(1) != nil {
		t.Fatalf("it keeps %d indexes, which have %v for a title of nobody's", n, asker.n().nextDoor(1))
	}

	var offers atomic.Int32
	s := &search{neighbourhood: asker.n(), file: cache.File{Title: filmName}, found: func(provider, cache.Offer) { offers.Add(1) }}
	s.key, s.via, s.enough = asker.n().keyOf(filmName), map[netip.AddrPort]chan netip.AddrPort{}, make(chan struct{})
	s.askNextDoor(t.Context())
	if s.trying.Wait(); offers.Load() != 3 {
		t.Errorf("the indexes lead to %d offers", offers.Load())
	}
}

func TestEveryHomeOfACellComesToTheSamePlacement(t *testing.T) {
	parties := make([]party, 4)
	for i := range parties {
		parties[i] = party{ID{byte(9 - i)}, statement{Room: 100, Links: map[ID]int{{6}: 100, {7}: 100, {8}: 100, {9}: 100}}}
		for key := range uint64(8) {
			parties[i].Wishes = append(parties[i].Wishes, wish{Key: 1 + (key+uint64(i))%8, Size: 10})
		}
	}
	parties[3].Room = 0 // it is not at work
	takes, placed := make([]int, len(parties)), map[uint64]int{}
	for i, own := range parties {
		for key, fate := range fatesOf(own, slices.Delete(slices.Clone(parties), i, i+1)) {
			if fate == Ours {
				takes[i]++
				placed[key]++
			}
		}
	}
	if len(placed) != 8 || !slices.Equal(takes, []int{2, 3, 3, 0}) {
		t.Errorf("the homes take %v titles: %v", takes, placed)
	}
}

func TestOnlyTheCellHearsAHomesWishes(t *testing.T) {
	home, stranger := joined(t), joined(t)
	home.Confer(t.Context(), Wishes{Titles: []Wish{{URL: filmURL}}})
	if status := stranger.connect(home).status(cellPath, ""); status != http.StatusNotFound {
		t.Errorf("a member outside the cell gets %d", status)
	}
	if _, err := readStatement(strings.NewReader(`{"wishes":[{"key":"1","size_bytes":-5}]}`)); err == nil {
		t.Error("a negative size would give a home room")
	}
}

func TestABusyNeighbourKeepsItsSubscriptionsAndItsFilter(t *testing.T) {
	asker, push := joined(t), Push{URL: "http://video.test/feed.xml", Budget: 1 << 30}
	other := joined(t, asker).withFilm()
	eventually(t, "they have met", func() bool { return asker.Status().Online == 1 })
	config := *asker.n().config.Load()
	config.Nearest = 1
	asker.Configure(config)
	asker.n().renewNearest(t.Context(), 0)

	config.Pushes = []Push{push}
	other.Configure(config)
	uploads := other.n().uploads
	uploads.mu.Lock()
	uploads.running = maxUploads
	uploads.mu.Unlock()
	turns := asker.Turns(t.Context(), push, strings.Split("abcdefghijklmnopqrstuvwxyz0123456789", ""), true)
	if holders := asker.n().nextDoor(asker.n().keyOf(filmName)); !slices.Contains(turns, 1) || len(holders) != 1 {
		t.Errorf("the turns are %v, and the film's holders %v", turns, holders)
	}
}
