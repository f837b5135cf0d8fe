package overlay

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/quic-go/quic-go"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"rbhorst/overlay/internal/keys"
	"rbhorst/overlay/internal/pace"
	"rbhorst/overlay/internal/port"
)

const (
	maxAskers     = 64
	connsPerAsker = 2
	maxUploads    = 16
	perAsker      = 8

	// Limited uploads go in small writes, so that they do not come in bursts.
	fullWrite    = 128 << 10
	limitedWrite = 8 << 10
)

var errBusy = errors.New("this router is not uploading just now")

// An asker is a member's connection to this router.
type asker struct {
	conn    *quic.Conn
	id      ID
	addr    netip.AddrPort
	ownLink bool
	free    bool // it is on a link of the cell's own, where the limits for the line do not hold
	limits  *limits

	sampled uint64 // of its connection's bytes; guarded by the lock of uploads
}

// limits are one member's, over all its connections.
type limits struct {
	requests  *rate.Limiter // of any kind; more wait
	questions *rate.Limiter // about titles; more are refused
	lists     *rate.Limiter
	indexes   *rate.Limiter
	uploads   int // guarded by the lock of uploads
}

// uploads holds what is sent to neighbours within the owner's limits.
type uploads struct {
	env     Environment
	config  *atomic.Pointer[Config]
	ledger  *ledger
	limiter *rate.Limiter
	asked   bell
	buffers sync.Pool // of *[fullWrite]byte

	mu        sync.Mutex
	askers    []*asker
	limits    *simplelru.LRU[ID, *limits]
	running   int
	own       int64 // bytes that the kernel has taken from us for the line
	governor  pace.Governor
	lastAsked time.Time
}

func newUploads(env Environment, config *atomic.Pointer[Config]) *uploads {
	u := &uploads{env: env, config: config, ledger: &ledger{env: env}, limiter: rate.NewLimiter(rate.Inf, 2*limitedWrite), asked: newBell()}
	u.limits, _ = simplelru.NewLRU[ID, *limits](4*maxAskers, nil) // fails only for a size below one
	u.buffers.New = func() any { return new([fullWrite]byte) }
	return u
}

// admit returns nil if there are too many connections.
func (u *uploads) admit(conn *quic.Conn) *asker {
	peer, _ := keys.Peer(conn.ConnectionState().TLS)
	a := &asker{conn: conn, id: keys.IDOf(peer), addr: port.AddrOf(conn.RemoteAddr())}
	place := u.env.Network.Locate(a.addr.Addr())
	a.ownLink, a.free = place.OwnLink, place.OwnLink && place.Cell

	u.mu.Lock()
	defer u.mu.Unlock()
	if same := u.connectionsOf(a.id); len(same) >= connsPerAsker {
		u.askers = slices.DeleteFunc(u.askers, same[0].is)
		go hangUp(same[0].conn) // most likely from before it restarted
	}
	if len(u.askers) >= maxAskers {
		return nil
	}
	var known bool
	if a.limits, known = u.limits.Get(a.id); !known {
		a.limits = &limits{
			requests: rate.NewLimiter(500, 100), questions: rate.NewLimiter(20, 100),
			lists: rate.NewLimiter(rate.Every(time.Minute), 5), indexes: rate.NewLimiter(rate.Every(time.Minute), 10),
		}
		u.limits.Add(a.id, a.limits)
	}
	u.askers = append(u.askers, a)
	return a
}

func (a *asker) is(other *asker) bool { return a == other }

func (u *uploads) connectionsOf(id ID) []*asker {
	return slices.DeleteFunc(slices.Clone(u.askers), func(a *asker) bool { return a.id != id })
}

func (u *uploads) dismiss(a *asker) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.askers = slices.DeleteFunc(u.askers, a.is)
}

func (u *uploads) expel(id ID) {
	u.mu.Lock()
	conns := u.connectionsOf(id)
	u.mu.Unlock()
	for _, a := range conns {
		hangUp(a.conn)
	}
}

func (u *uploads) capped() bool {
	limit := u.config.Load().UploadCap
	return limit > 0 && u.ledger.thisMonth()+fullWrite > limit
}

func (u *uploads) yielding() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.governor.Yielding()
}

// willing returns errBusy if a neighbour had better ask someone else.
func (u *uploads) willing(a *asker) error {
	u.mu.Lock()
	u.lastAsked = time.Now()
	u.mu.Unlock()
	if u.asked.ring(); !a.free && (u.capped() || u.yielding()) {
		return errBusy
	}
	return nil
}

func (u *uploads) begin(a *asker) error {
	if err := u.willing(a); err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.running >= maxUploads || a.limits.uploads >= perAsker {
		return errBusy
	}
	u.running++
	a.limits.uploads++
	u.applyLimit()
	return nil
}

func (u *uploads) end(a *asker) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.running--
	a.limits.uploads--
	u.lastAsked = time.Now()
}

// send copies until content ends, the asker leaves or the cap is reached. The
// asker knows how much is due, and so notices.
func (u *uploads) send(ctx context.Context, a *asker, w http.ResponseWriter, content io.Reader) (sent int64) {
	buffer, _ := u.buffers.Get().(*[fullWrite]byte)
	defer u.buffers.Put(buffer)
	for {
		p := buffer[:]
		limited := !a.free && u.limiter.Limit() != rate.Inf
		if limited {
			p = p[:limitedWrite]
		}
		n, _ := io.ReadFull(content, p)
		if n == 0 || limited && u.limiter.WaitN(ctx, n) != nil {
			return sent
		}
		if !a.free && !u.ledger.spend(int64(n), u.config.Load().UploadCap) {
			return sent
		}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(sendTimeout)) // HTTP/3 supports it
		n, err := w.Write(p[:n])
		sent += int64(n)
		if !a.ownLink {
			u.env.Cache.CountUploaded(int64(n))
		}
		if err != nil {
			return sent
		}
	}
}

// applyLimit sets the lower of the owner's rate and the governor's. The lock is held.
func (u *uploads) applyLimit() {
	limit := u.governor.Limit()
	if owner := u.config.Load().UploadRate; owner > 0 {
		limit = min(limit, float64(owner))
	}
	if math.IsInf(limit, 1) {
		u.limiter.SetLimit(rate.Inf)
		return
	}
	u.limiter.SetLimit(rate.Limit(limit))
	u.limiter.SetBurst(max(2*limitedWrite, int(min(limit/100, 1<<20)))) // timers are coarser than a fast rate
}

// load is how busy this router is, from 0 to 1: its processor or its uploads.
func (u *uploads) load() float64 {
	var system unix.Sysinfo_t
	_ = unix.Sysinfo(&system) // without it, the processor counts as idle
	const loadScale = 1 << 16
	u.mu.Lock()
	defer u.mu.Unlock()
	return min(1, max(float64(system.Loads[0])/loadScale/float64(2*runtime.NumCPU()), float64(u.running)/maxUploads))
}
