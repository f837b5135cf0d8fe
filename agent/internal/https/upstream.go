package https

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"time"

	"rbhorst/agent/internal/origin"
	"rbhorst/cache"
)

const (
	// vetTime is how long a silent origin keeps a device from what is stored.
	vetTime = 3 * time.Second
	// vettedLife is less than servers wait for a first request, after which it would fail.
	vettedLife = 4 * time.Second
)

var errWantsIdentity = errors.New("the origin asks for the device's own certificate")

// An upstream is one session's way to its origin. Sessions never share one: servers tie
// state to connections.
type upstream struct {
	interceptor *Interceptor
	route       origin.Route
	protocols   []string
	transport   *http.Transport
	vetted      chan *tls.Conn
}

func newUpstream(i *Interceptor, route origin.Route, protocols []string) *upstream {
	u := &upstream{interceptor: i, route: route, protocols: protocols, vetted: make(chan *tls.Conn, 1)}
	u.transport = &http.Transport{
		ForceAttemptHTTP2: true, DisableCompression: true, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10,
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 20}, // what a stalled viewer can make us hold
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			select {
			case conn := <-u.vetted:
				return conn, nil
			default:
			}
			conn, _, err := u.dial(ctx)
			if err != nil {
				return nil, err
			}
			return conn, nil
		},
	}
	return u
}

// dial verifies the origin as strictly as the web's rules ask. reached says that it has answered.
func (u *upstream) dial(ctx context.Context) (_ *tls.Conn, reached bool, err error) {
	plain, err := u.interceptor.env.Dialer.Dial(ctx, u.route)
	if err != nil {
		return nil, errors.Is(err, origin.ErrForbidden), err
	}
	conn := tls.Client(plain.TCP(), &tls.Config{
		ServerName: u.route.Host, NextProtos: u.protocols,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return nil, errWantsIdentity },
	})
	if err := conn.HandshakeContext(ctx); err != nil {
		plain.Hangup()
		return nil, true, err
	}
	u.interceptor.noteAddresses(plain.From())
	return conn, true, nil
}

// vet reports whether the router may stand in for the origin: if it is genuine, or cannot
// be reached at all.
func (u *upstream) vet(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, vetTime)
	defer cancel()
	conn, reached, err := u.dial(ctx)
	if err == nil {
		u.vetted <- conn
		time.AfterFunc(vettedLife, u.dropVetted)
	}
	return err == nil || !reached
}

// close leaves alone the replies that other viewers still read.
func (u *upstream) close() {
	u.dropVetted()
	u.transport.CloseIdleConnections()
}

func (u *upstream) dropVetted() {
	select {
	case conn := <-u.vetted:
		_ = conn.Close()
	default:
	}
}

// A source is a [cache.Source] for a device's request.
type source struct {
	*upstream
	request *http.Request
}

func (s source) Get(ctx context.Context, header http.Header) (*cache.Response, error) {
	if header == nil {
		header = s.request.Header
	}
	// The body may outlive the request.
	lasting, cancel := context.WithCancel(context.Background())
	defer context.AfterFunc(ctx, cancel)()
	var from netip.Addr // the transport may have connections to several addresses
	lasting = httptrace.WithClientTrace(lasting, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		remote, _ := got.Conn.RemoteAddr().(*net.TCPAddr)
		from = remote.AddrPort().Addr().Unmap()
	}})
	location := *s.request.URL
	location.Scheme, location.Host = "https", s.route.Host
	req := (&http.Request{Method: s.request.Method, URL: &location, Host: s.request.Host, Header: maps.Clone(header)}).WithContext(lasting)
	if withoutHopFields(req.Header); req.Header["User-Agent"] == nil {
		req.Header.Set("User-Agent", "") // or it would be Go's
	}
	resp, err := s.transport.RoundTrip(req) //nolint:bodyclose // the cache closes it
	if err != nil {
		cancel()
		return nil, err
	}
	r := &cache.Response{
		Status: resp.StatusCode, Header: resp.Header, Length: resp.ContentLength, Body: body{resp.Body, cancel},
		Unframed: resp.ProtoMajor == 1 && resp.ContentLength < 0 && resp.TransferEncoding == nil,
		Opaque:   resp.Trailer != nil, From: from, Internal: s.interceptor.env.Dialer.Internal(from),
	}
	if req.Method == http.MethodHead {
		r.Length = 0
	}
	return r, nil
}

type body struct {
	io.ReadCloser
	cancel context.CancelFunc
}

func (b body) Close() error {
	defer b.cancel()
	return b.ReadCloser.Close()
}
