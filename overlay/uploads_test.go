package overlay

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"rbhorst/overlay/internal/pace"
)

// A crowdedWriter takes its bytes only when every upload is writing or done.
type crowdedWriter struct {
	http.ResponseWriter
	arrive func()
	crowd  *sync.WaitGroup
}

func (w crowdedWriter) Write(p []byte) (int, error) {
	w.arrive()
	w.crowd.Wait()
	return len(p), nil
}

func TestUploadsAtOnceKeepWithinTheCap(t *testing.T) {
	const limit = 3*fullWrite + 1
	var config atomic.Pointer[Config]
	config.Store(&Config{UploadCap: limit})
	u := newUploads(newRouter(t, 2027).env, &config)
	var crowd, sending sync.WaitGroup
	var sent atomic.Int64
	crowd.Add(maxUploads)
	for range maxUploads {
		sending.Go(func() {
			w := crowdedWriter{httptest.NewRecorder(), sync.OnceFunc(crowd.Done), &crowd}
			defer w.arrive()
			sent.Add(u.send(t.Context(), &asker{}, w, bytes.NewReader(film)))
		})
	}
	if sending.Wait(); sent.Load() > limit || !u.capped() {
		t.Errorf("%d bytes were sent under a cap of %d; capped: %t", sent.Load(), limit, u.capped())
	}
}

func TestASlowReadingDoesNotBlameTheHousehold(t *testing.T) {
	const mib = 1 << 20
	began := time.Now()
	// 8 MiB were uploaded while the second was taken, after the line's counters were read.
	readings := []reading{
		{at: began},
		{at: began.Add(sampleEvery), ownAfter: 8 * mib},
		{at: began.Add(2 * sampleEvery), bytes: 8 * mib, packets: 6000, ownBefore: 8 * mib, ownAfter: 8 * mib},
	}
	var g pace.Governor
	for i, r := range readings[1:] {
		if g.Observe(r.since(readings[i])); g.Yielding() {
			t.Fatalf("uploads yield to themselves after sample %d", i)
		}
	}
}

func TestOnlyPayloadForTheLineIsOurs(t *testing.T) {
	overLine, overLink := netip.MustParseAddrPort("198.51.100.7:4747"), netip.MustParseAddrPort("10.0.0.7:4747")
	u := &uploads{askers: []*asker{{addr: overLine}, {addr: overLink, ownLink: true}}}
	u.countSent(overLine, 1000)
	u.countSent(netip.MustParseAddrPort("198.51.100.8:4747"), 200) // its NAT has moved it
	u.countSent(overLink, 4000)
	u.countSent(overLine, 50)
	if got := u.ownBytes(); got != 1200 {
		t.Errorf("%d bytes count as ours, want 1200", got)
	}
}

func TestAnUploadIsMetered(t *testing.T) {
	holder := joined(t).withFilm()
	viewer := joined(t, holder)
	viewer.originDown.Store(true)
	eventually(t, "the viewer has the film", viewer.watch)
	eventually(t, "its bytes are counted", func() bool { return holder.n().uploads.ownBytes() >= int64(len(film)) })
}
