// Package origin connects to web servers on behalf of one client at a time, and
// only to those that the client may reach.
package origin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"time"

	"rbhorst/agent/internal/wire"
)

const (
	dialTimeout = 30 * time.Second
	headStart   = 300 * time.Millisecond // of IPv6 over IPv4, as in RFC 8305
)

// ErrForbidden says that a client may not reach an address through the router.
var ErrForbidden = errors.New("the address is the router's own or inside the home, and rbhorst does not connect there for other devices or for links")

// A Route says where to connect.
type Route struct {
	Host string // may be empty if Addr is set
	Port uint16
	Addr netip.Addr // where an intercepted device connected; zero to resolve Host
	TLS  bool

	Local bool // the client is on the router, and may reach anything
}

// A Dialer opens connections.
type Dialer struct {
	Lookup   func(ctx context.Context, host string) ([]netip.Addr, error)
	Internal func(netip.Addr) bool
	// Relayed, if set, is told of the bytes from servers that are passed on as they came.
	Relayed func(n int64)
	Parents Parents
}

// Dial connects, within the route's rights.
func (d *Dialer) Dial(ctx context.Context, route Route) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	tcp, err := d.connect(ctx, route)
	if err != nil {
		return nil, err
	}
	remote, _ := tcp.RemoteAddr().(*net.TCPAddr)
	c := &Conn{Conn: tcp, tcp: tcp, route: route, from: remote.AddrPort().Addr().Unmap()}
	c.internal = d.Internal(c.from)
	if route.TLS {
		secure := tls.Client(tcp, &tls.Config{ServerName: route.Host})
		if err := secure.HandshakeContext(ctx); err != nil {
			if _, unverified := errors.AsType[*tls.CertificateVerificationError](err); unverified {
				err = fmt.Errorf("%w: if other sites fail too, check the router's clock and its CA certificates", err)
			}
			return nil, errors.Join(err, tcp.Close())
		}
		c.Conn = secure
	}
	c.In = wire.NewStream(c.Conn)
	c.In.Relayed = d.Relayed
	return c, nil
}

func (d *Dialer) connect(ctx context.Context, route Route) (*net.TCPConn, error) {
	switch {
	case !route.Addr.IsValid():
		return d.open(ctx, route, "tcp", route.Host)
	case route.Addr.Is4() || route.Host == "":
		return d.open(ctx, route, "tcp", route.Addr.String())
	}
	return d.openEitherFamily(ctx, route)
}

// open checks each address after it is resolved, so that no name can hide one.
func (d *Dialer) open(ctx context.Context, route Route, network, host string) (*net.TCPConn, error) {
	dialer := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		to, err := netip.ParseAddrPort(address)
		if !route.Local && (err != nil || d.Internal(to.Addr().Unmap())) {
			return ErrForbidden
		}
		return nil
	}}
	conn, err := dialer.DialContext(ctx, network, net.JoinHostPort(host, strconv.Itoa(int(route.Port))))
	tcp, _ := conn.(*net.TCPConn)
	return tcp, err
}

// openEitherFamily falls back to IPv4 on the device's behalf. Where IPv6 is
// broken the device would have done so itself, had we not accepted its
// connection. It does that only if the address really is the host's.
func (d *Dialer) openEitherFamily(ctx context.Context, route Route) (*net.TCPConn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	hurry, fallback := make(chan struct{}), make(chan *net.TCPConn, 1)
	go func() {
		defer close(fallback)
		select {
		case <-hurry:
		case <-time.After(headStart):
		case <-ctx.Done():
			return
		}
		if addrs, _ := d.Lookup(ctx, route.Host); slices.Contains(addrs, route.Addr) {
			if conn, err := d.open(ctx, route, "tcp4", route.Host); err == nil {
				fallback <- conn
				cancel()
			}
		}
	}()

	conn, err := d.open(ctx, route, "tcp", route.Addr.String())
	if err == nil {
		go func() {
			if late := <-fallback; late != nil {
				_ = late.Close()
			}
		}()
		return conn, nil
	}
	close(hurry)
	if conn := <-fallback; conn != nil {
		return conn, nil
	}
	return nil, err
}
