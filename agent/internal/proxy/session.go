package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"rbhorst/agent/internal/origin"
	"rbhorst/agent/internal/wire"
)

const (
	// firstWord is how long a new connection may be silent before we connect to
	// its server, in case the protocol is one where the server speaks first.
	firstWord = 250 * time.Millisecond
	// An intercepted head that takes longer than this is relayed as it is: it
	// may be no head at all, and waiting for an answer.
	interceptedHeadTime = 2 * time.Second
	proxyHeadTime       = 30 * time.Second
	idleTime            = 2 * time.Minute
)

// A session is one client's connection.
type session struct {
	server *Server
	ctx    context.Context
	abort  context.CancelFunc // resets the connection
	client *net.TCPConn
	in     wire.Stream
	line   *origin.Line

	from   netip.Addr
	dialed netip.AddrPort // zero unless intercepted
	local  bool
	guest  bool
	excess bool // its device has too many
	// loggedIn is set once the connection itself is a person's.
	loggedIn bool

	headRoom [1 << 10]byte // for the head of a reply
}

func (c *session) serve() {
	if c.dialed.IsValid() && !c.clientSpeaksFirst() {
		return
	}
	if c.dialed.Port() == 443 {
		c.serveSecure(c.dialedRoute())
		return
	}
	for c.serveOne() && c.ctx.Err() == nil {
		continue
	}
}

// serveOne reports whether the connection can carry another request.
func (c *session) serveOne() bool {
	haste := max(c.server.haste, 1)
	allow(c.client, idleTime/haste)
	if _, err := c.in.Peek(1); err != nil {
		return false
	}
	if c.dialed.IsValid() {
		allow(c.client, interceptedHeadTime)
	} else {
		allow(c.client, proxyHeadTime/haste)
	}
	req, err := wire.ReadRequest(c.in.Reader)
	allow(c.client, 0)

	switch {
	case c.dialed.IsValid():
		return c.serveIntercepted(req, err)
	case err != nil:
		c.refuse(http.StatusBadRequest, "this port is an HTTP proxy, and the request is not well-formed HTTP/1")
		return false
	}
	return c.serveProxied(req)
}

func (c *session) serveIntercepted(req *wire.Request, unreadable error) bool {
	route := c.dialedRoute()
	if unreadable != nil || !strings.HasPrefix(req.Target, "/") || logsConnectionIn(req) {
		c.tunnelTo(route, req.Raw)
		return false
	}
	route.Host = (&url.URL{Host: req.Header.Get("Host")}).Hostname()
	return c.answer(req, route)
}

// serveSecure relays a connection untouched, unless it is one for the cache.
func (c *session) serveSecure(route origin.Route) {
	var read []byte
	taken := false
	if !c.guest && c.server.HTTPS.On() {
		read, taken = c.server.HTTPS.Take(c.ctx, c.client, c.in, c.from, route)
	}
	if !taken {
		c.tunnelTo(route, read)
	}
}

func (c *session) dialedRoute() origin.Route {
	return origin.Route{Addr: c.dialed.Addr(), Port: c.dialed.Port()}
}

func (c *session) answer(req *wire.Request, route origin.Route) bool {
	c.loggedIn = c.loggedIn || logsConnectionIn(req)
	if req.Plain() && !c.loggedIn {
		return c.serveFromCache(req, route)
	}
	return c.relay(req, route)
}

// logsConnectionIn reports whether later requests on the connection will be a
// person's without carrying a sign of it.
func logsConnectionIn(req *wire.Request) bool {
	scheme, _, _ := strings.Cut(req.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "NTLM") || strings.EqualFold(scheme, "Negotiate")
}

// clientSpeaksFirst returns true when the client has sent something. If the
// server does so first, or nobody does, it relays the whole connection.
func (c *session) clientSpeaksFirst() bool {
	allow(c.client, firstWord)
	if _, err := c.in.Peek(1); !errors.Is(err, os.ErrDeadlineExceeded) {
		if err != nil {
			c.tunnelTo(c.dialedRoute(), nil) // the server may yet answer a client that only listens
		}
		return err == nil
	}

	allow(c.client, idleTime)
	ctx, clientSpoke := context.WithCancel(c.ctx)
	dialed := make(chan *origin.Conn, 1)
	go func() { dialed <- c.listenToServer(ctx) }()
	_, err := c.in.Peek(1)
	clientSpoke()
	server := <-dialed
	allow(c.client, 0)

	switch {
	case server == nil && err != nil:
		c.abort()
	case server == nil:
		return true
	case err == nil && server.In.Buffered() == 0:
		c.line.Put(server)
		return true
	default:
		c.tunnel(server)
	}
	return false
}

// listenToServer connects, and interrupts the wait for the client if the server
// speaks or closes. It returns nil if there is no server.
func (c *session) listenToServer(ctx context.Context) *origin.Conn {
	server, err := c.server.Dialer.Dial(ctx, c.dialedRoute())
	if err != nil {
		// A browser that connected ahead may still ask for something stored.
		allow(c.client, interceptedHeadTime)
		return nil
	}
	interrupted := make(chan struct{})
	context.AfterFunc(ctx, func() { interrupt(server); close(interrupted) })
	_, _ = server.In.Peek(1)
	if ctx.Err() == nil {
		interrupt(c.client)
	}
	<-interrupted
	allow(server, 0)
	return server
}

// fail tells the client that its server cannot be reached. A device that knows
// of no proxy gets what it would have got without one: a broken connection.
func (c *session) fail(err error) {
	var timeout net.Error
	switch {
	case c.dialed.IsValid():
		c.abort()
	case errors.Is(err, origin.ErrForbidden):
		c.refuse(http.StatusForbidden, origin.ErrForbidden.Error())
	case errors.As(err, &timeout) && timeout.Timeout():
		c.refuse(http.StatusGatewayTimeout, "the server does not answer: "+err.Error())
	default:
		c.refuse(http.StatusBadGateway, "the server cannot be reached: "+err.Error())
	}
}
