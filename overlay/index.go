package overlay

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"slices"

	"rbhorst/overlay/internal/lookup"
)

// A filter is a Bloom filter of titles' keys. At these figures one title in a hundred that
// it lacks seems to be there.
type filter []byte

const (
	bitsPerTitle, filterHashes = 10, 7
	maxIndexed                 = 24_000
	maxPushes                  = 16
)

func newFilter(keys []lookup.Key) filter {
	f := make(filter, (len(keys)*bitsPerTitle+63)/64*8)
	for _, key := range keys {
		for i := range uint64(filterHashes) {
			at, mask := f.bit(key, i)
			f[at] |= mask
		}
	}
	return f
}

// bit needs no hash, for a key is one.
func (f filter) bit(key lookup.Key, i uint64) (at int, mask byte) {
	n := (uint64(key)>>32 + i*uint64(uint32(key)|1)) % (8 * uint64(len(f)))
	return int(n / 8), 1 << (n % 8)
}

func (f filter) mayHold(key lookup.Key) bool {
	for i := uint64(0); i < filterHashes && len(f) > 0; i++ {
		if at, mask := f.bit(key, i); f[at]&mask == 0 {
			return false
		}
	}
	return len(f) > 0
}

// An index is what a router tells its near neighbours of itself.
type index struct {
	Filter filter         `json:"filter"` // nil if it was too busy to send one
	Pushes []subscription `json:"pushes,omitempty"`
}

// A subscription is a Push, known only to those who know its URL.
type subscription struct {
	Feed   uint64 `json:"feed,string"`
	Budget int64  `json:"budget_bytes"`
}

func readIndex(r io.Reader) (*index, error) {
	got, err := readMessage[index](r, maxIndex)
	got.Pushes = slices.Clone(got.Pushes[:min(len(got.Pushes), maxPushes)])
	return &got, err
}

func (n *neighbourhood) feedKey(url string) uint64 { return n.secret.Short("push", []byte(url)) }

func (h handler) index(w http.ResponseWriter, r *http.Request) {
	if !h.asker.limits.indexes.Allow() {
		w.WriteHeader(http.StatusTooManyRequests)
		return
	} else if !h.asker.free && h.uploads.capped() {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	var own index
	pushes := h.config.Load().Pushes
	for _, push := range pushes[:min(len(pushes), maxPushes)] {
		own.Pushes = append(own.Pushes, subscription{h.feedKey(push.URL), push.Budget})
	}
	// A busy moment spares the line the filter. It must not pass for the end of a subscription.
	if h.uploads.begin(h.asker) != nil {
		writeMessage(w, own)
		return
	}
	defer h.uploads.end(h.asker)
	own.Filter = h.catalog.filter(maxIndexed)
	text, _ := json.Marshal(own) // it has nothing that could fail
	w.Header().Set("Content-Type", "application/json")
	h.uploads.send(r.Context(), h.asker, w, bytes.NewReader(text))
}
