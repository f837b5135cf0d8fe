package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"

	"rbhorst/agent/internal/origin"
	"rbhorst/agent/internal/wire"
	"rbhorst/cache"
)

// relay passes on a request that is not for the cache, and its reply. The two
// flow at once: a server may answer before it has read the body.
func (c *session) relay(req *wire.Request, route origin.Route) bool {
	server, _, err := c.line.Take(c.ctx, route, true)
	if err != nil {
		c.fail(err)
		return false
	}
	server.Tainted = true
	stop := context.AfterFunc(c.ctx, func() { reset(server.TCP()) })
	defer stop()

	watch, uploaded := &watch{session: c}, make(chan bool, 1)
	go func() { uploaded <- c.upload(req, server, watch) }()
	reply, err := c.download(req, server)

	// An upload that is still going on is left where it is, between two bytes.
	interrupt(c.client)
	opaque := errors.Is(err, wire.ErrMalformed)
	if !opaque && (err != nil || !reply.Reusable()) {
		server.Hangup()
	}
	whole := <-uploaded
	watch.stop()
	allow(c.client, 0)

	switch {
	case opaque && reply.Status != http.StatusSwitchingProtocols:
		c.relayRest(server)
	case opaque, err == nil && reply.Reusable() && !whole && c.dialed.IsValid():
		c.tunnel(server)
	case err == nil && reply.Reusable() && whole && req.Persistent():
		c.line.Put(server)
		return true
	case err != nil && len(reply.Raw) == 0 && (!c.dialed.IsValid() || !errors.Is(err, io.EOF)):
		c.fail(err)
	case err != nil:
		c.cutShort(reply.Body)
	}
	server.Hangup()
	return false
}

// upload reports whether the whole request went out.
func (c *session) upload(req *wire.Request, server *origin.Conn, watch *watch) bool {
	if _, err := server.Write(req.Raw); err != nil {
		return false
	}
	_, err := c.in.Relay(server.TCP(), req.Body)
	if errors.Is(err, wire.ErrMalformed) {
		_, err = c.in.Relay(server.TCP(), wire.Framing{Length: -1})
	} else if err == nil {
		watch.start(server)
		return true
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		_ = server.TCP().CloseWrite() // the server's reply, if any, says the rest
	}
	return false
}

// download relays a reply. It returns wire.ErrMalformed where HTTP ends and the
// connection goes on, as after an upgrade.
func (c *session) download(req *wire.Request, server *origin.Conn) (*wire.Response, error) {
	for {
		reply, err := wire.ReadResponse(server.In.Reader, req.Method)
		if err == nil && cache.Changes(req.Method, reply.Status) {
			// Before the client hears of the change, and asks for the result.
			c.server.Cache.Invalidate(c.ctx, c.cacheRequest(req), reply.Header)
		}
		c.send(reply.Raw)
		switch {
		case err != nil:
			return reply, err
		case reply.Status == http.StatusSwitchingProtocols:
			return reply, wire.ErrMalformed
		case !reply.Interim():
			_, err := server.In.Relay(c.client, reply.Body)
			return reply, err
		}
	}
}

// relayRest relays a reply whose end we cannot find. A proxy's client may send
// its next request, for any site, down the same connection, and this server must
// not get it.
func (c *session) relayRest(server *origin.Conn) {
	if c.dialed.IsValid() {
		c.tunnel(server)
		return
	}
	stop := context.AfterFunc(c.ctx, server.Hangup)
	defer stop()
	clientDone := make(chan struct{})
	go func() {
		defer close(clientDone)
		if _, err := c.in.Peek(1); errors.Is(err, io.EOF) {
			_ = server.TCP().CloseWrite() // as in a tunnel
		} else {
			server.Hangup()
		}
	}()
	_, _ = server.In.Relay(c.client, wire.Framing{Length: -1}) // it is over either way
	interrupt(c.client)
	<-clientDone
}

// tunnelTo relays the rest of the connection, after the bytes already read.
func (c *session) tunnelTo(route origin.Route, read []byte) {
	server, _, err := c.line.Take(c.ctx, route, true)
	if err != nil {
		c.fail(err)
		return
	}
	_, _ = server.Write(read) // a failure shows in the tunnel, after whatever the server said
	c.tunnel(server)
}

// tunnel relays bytes both ways until both ways have ended.
func (c *session) tunnel(server *origin.Conn) {
	defer server.Hangup()
	stop := context.AfterFunc(c.ctx, func() { reset(server.TCP()) })
	defer stop()
	allow(c.client, 0)

	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	pour := func(to, from *net.TCPConn, in wire.Stream) {
		if _, err := in.Relay(to, wire.Framing{Length: -1}); err != nil {
			c.abort()
			return
		}
		_ = to.CloseWrite() // if to is gone, the other way will say so
		go func() {
			if awaitDeath(ctx, from) {
				c.abort()
			}
		}()
	}
	up := make(chan struct{})
	go func() { pour(server.TCP(), c.client, c.in); close(up) }()
	pour(c.client, server.TCP(), server.In)
	<-up
}
