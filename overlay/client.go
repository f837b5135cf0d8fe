package overlay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"rbhorst/cache"
	"rbhorst/overlay/internal/keys"
	"rbhorst/overlay/internal/lookup"
	"rbhorst/overlay/internal/port"
)

// askTimeout bounds a question and its answer. No viewer waits for one.
const askTimeout = 4 * time.Second

var errImpostor = errors.New("another router answers at that address")

// A client is the connection on which this router asks one member.
type client struct {
	dialing sync.Mutex
	current atomic.Pointer[connection]
}

type connection struct {
	*quic.Conn
	http *http3.ClientConn
	peer keys.Public
}

func (c *client) open() *connection {
	if conn := c.current.Load(); conn != nil && conn.Context().Err() == nil {
		return conn
	}
	return nil
}

// forget ends the connection without waiting.
func (c *client) forget() {
	if conn := c.current.Swap(nil); conn != nil {
		go conn.close()
	}
}

func (m *member) hangUp() {
	if conn := m.client.current.Swap(nil); conn != nil {
		conn.close()
	}
}

func (c *connection) close() { hangUp(c.Conn) }

func hangUp(conn *quic.Conn) {
	_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), "") // it cannot fail
}

// A neighbour is a member, and the address to speak to it at.
type neighbour struct {
	*member
	addr netip.AddrPort
}

func (n *neighbourhood) connect(ctx context.Context, to neighbour) (*connection, error) {
	to.client.dialing.Lock()
	defer to.client.dialing.Unlock()
	if conn := to.client.open(); conn != nil {
		return conn, nil
	}
	raw, err := n.port.Dial(ctx, to.addr)
	if err != nil {
		return nil, err
	}
	peer, _ := keys.Peer(raw.ConnectionState().TLS)
	if keys.IDOf(peer) != to.id {
		hangUp(raw)
		return nil, errImpostor
	}
	transport := &http3.Transport{DisableCompression: true, MaxResponseHeaderBytes: maxHead}
	conn := &connection{raw, transport.NewClientConn(raw), peer}
	to.client.current.Store(conn)
	return conn, nil
}

// A refusal is a status other than 200.
type refusal int

func (r refusal) Error() string {
	return fmt.Sprintf("the router answers %d %s", r, http.StatusText(int(r)))
}

// get returns the body of a member's answer. name is the title that path is
// about, or nil.
func (n *neighbourhood) get(ctx context.Context, from neighbour, path string, name *cache.Name) (io.ReadCloser, *connection, error) {
	conn, err := n.connect(ctx, from)
	if err != nil {
		return nil, nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://rbhorst"+path, nil)
	if err != nil {
		return nil, nil, err
	}
	if name != nil {
		req.Header.Set(proofHeader, proveName(conn.Conn, *name))
	}
	resp, err := conn.http.RoundTrip(req)
	if err != nil {
		return nil, nil, err
	}
	n.roster.heardFrom(port.AddrOf(conn.RemoteAddr()))
	if resp.StatusCode != http.StatusOK {
		return nil, nil, errors.Join(refusal(resp.StatusCode), resp.Body.Close())
	}
	return resp.Body, conn, nil
}

// ask is get for a short answer, which read must take whole.
func (n *neighbourhood) ask(ctx context.Context, from neighbour, path string, name *cache.Name, read func(io.Reader) error) (*connection, error) {
	asking, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	body, conn, err := n.get(asking, from, path, name)
	if _, refused := errors.AsType[refusal](err); err != nil && !refused && ctx.Err() == nil {
		from.client.forget() // it may have restarted, and know nothing of this connection
		n.roster.lost(from.member)
	}
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return conn, read(body)
}

// getBytes is [cache.Offer.Get].
func (n *neighbourhood) getBytes(ctx context.Context, from neighbour, key lookup.Key, file cache.File, version cache.Version, span cache.Span) (io.ReadCloser, error) {
	path := fmt.Sprintf("%s&start=%d&end=%d", titlePath(key, bytesSuffix, file, version), span.Start, span.End)
	began := time.Now()
	body, _, err := n.get(ctx, from, path, &file.Title)
	if err != nil {
		return nil, err
	}
	return &timedBody{ReadCloser: body, done: func(received int64) {
		took := time.Since(began)
		n.roster.update(from.member, func(a *about) {
			a.received += received
			// One that was given up on counts as slow; a few bytes say nothing.
			if rate := float64(received+1) / took.Seconds(); received > 256<<10 || took > time.Second {
				a.rate = 0.7*cmp.Or(a.rate, rate) + 0.3*rate
			}
		})
	}}, nil
}

type timedBody struct {
	io.ReadCloser
	received int64
	done     func(received int64)
}

func (b *timedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.received += int64(n)
	return n, err
}

func (b *timedBody) Close() error {
	b.done(b.received)
	return b.ReadCloser.Close()
}
