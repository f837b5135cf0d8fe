package cache

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/names"
	"rbhorst/cache/internal/rules"
	"rbhorst/cache/internal/store"
)

const (
	maxWitnessed    = 256
	maxWitnessedURL = 2 << 10
)

// A redirect is how a device came to a URL.
type redirect struct {
	first string
	// confirmed says that a fetch once began at first too, and that every hop since
	// came from its host's own server.
	confirmed bool
}

// witness notes where a redirect sends a device.
func (x *exchange) witness(ctx context.Context, reply *Reply) {
	if reply.Status/100 != 3 || reply.Header["Location"] == nil || len(x.key.url) > maxWitnessedURL {
		return
	}
	from, err := x.location()
	if err == nil {
		from, err = from.Parse(reply.Header.Get("Location"))
	}
	if err != nil {
		return
	}
	to, ok := keyOf(from.String(), x.config.Hosts)
	if !ok {
		return
	}
	r, chained := x.cache.redirects.Get(x.key.id())
	if x.hasHead(rules.TitleName(x.key.id())) {
		r = redirect{x.key.url, true}
	} else if !chained {
		r = redirect{first: x.key.url}
	}
	r.confirmed = r.confirmed && x.verdict(ctx, x.Dialed.Addr()) == names.Confirmed
	x.cache.redirects.Add(to.id(), r)
}

// twin returns a fetched copy that is not stored under the request's key, held, if the
// origin says that it is the same file; or nil. Counting redirects and manifests hand
// out a new query each time, and CDNs vary on headers that a fetch cannot guess.
func (x *exchange) twin(ctx context.Context) *store.Object {
	if x.noTwin || x.Method != http.MethodGet || rules.NoStore(x.Header) {
		return nil
	}
	// One question is all that a miss is delayed for.
	o := x.likelyTwin()
	if o != nil && !x.vouchesFor(ctx, o.Entry()) {
		o.Release()
		return nil
	}
	return o
}

func (x *exchange) likelyTwin() *store.Object {
	for _, id := range append(x.inSameSlot(), x.key.id()) {
		o, err := x.store.Get(id)
		if err != nil {
			continue
		}
		if e := o.Entry(); (x.Local || !e.Internal) && e.MayBeTwinOf(x.key.url, x.Header) {
			return o
		}
		o.Release()
	}
	return nil
}

// inSameSlot returns the files that have had the request's place in a title, the latest first.
func (x *exchange) inSameSlot() (ids []store.ID) {
	p := x.place
	if p == nil {
		p = x.redirectPlace()
	}
	if p == nil || p.Index == rules.Extra || p.head.Unconfirmed {
		return nil
	}
	head, err := x.store.Get(store.HeadID(p.Title))
	if err != nil {
		return nil
	}
	defer head.Release()
	for _, m := range slices.Backward(head.Members()) {
		if m.Slot == p.Slot {
			ids = append(ids, m.ID)
		}
	}
	return ids
}

// carryOver moves the start of a file to the object for its newly signed URL.
// Only the query may differ, or one origin could put bytes under another's name.
func carryOver(from, to *store.Object) {
	oldPath, _, _ := strings.Cut(from.Entry().URL, "?")
	newPath, _, _ := strings.Cut(to.Entry().URL, "?")
	if from == to || from.Complete() {
		return
	}
	// A neighbour's signature holds for one URL only.
	if oldPath == newPath && from.Signers(byterange.Whole(-1)) == nil && from.Entry().SameVersion(to.Entry()) && (to.Entry().Gated || !from.Entry().Gated) {
		stored, buffer := &storedReader{object: from}, to.Borrow()
		defer to.GiveBack(buffer)
		for {
			n, err := stored.Read(buffer[:])
			if err != nil || to.Write(buffer[:n], stored.offset-int64(n)) != nil {
				break
			}
		}
		to.Seal(to.StoredUntil(byterange.Whole(to.Entry().Length)))
	}
	from.Discard()
}
