// Package proxy speaks to clients: devices whose connections were intercepted,
// and programs that were told to use a proxy. Plain GET and HEAD requests go to
// the cache. Everything else is relayed as it came, HTTP or not.
package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/https"
	"rbhorst/agent/internal/origin"
	"rbhorst/agent/internal/wire"
	"rbhorst/cache"
)

const (
	// maxConnections keeps the sessions' memory and files within a router's.
	maxConnections     = 2048
	filesPerConnection = 6 // two sockets, and two pipes for splicing
	acceptPause        = 50 * time.Millisecond
)

// A Server serves any number of listeners. Set its fields before use.
type Server struct {
	Cache  *cache.Cache
	Dialer *origin.Dialer
	HTTPS  *https.Interceptor
	Log    *slog.Logger
	// Own reports whether an address is the router's.
	Own func(netip.Addr) bool
	// Allowed reports whether another device may use the ordinary proxy.
	Allowed func(netip.Addr) bool
	// Guests reports whether an address is on one of the guests' networks.
	Guests func(netip.Addr) bool

	open     atomic.Int64
	devices  devices
	sessions sync.WaitGroup
}

// ServeProxy serves an ordinary proxy until the listener is closed. The
// connections go on until ctx ends.
func (s *Server) ServeProxy(ctx context.Context, l *net.TCPListener) {
	s.accept(ctx, l, func(c *session) {
		from := addrOf(c.client.RemoteAddr()).Addr()
		c.local = s.Own(from)
		allowed := c.local || s.Allowed(from) && !s.Guests(from)
		if allowed && !c.excess {
			c.serve()
			return
		} else if allowed {
			c.refuse(http.StatusTooManyRequests, "this device has too many connections to the proxy: close some")
			return
		}
		// Clients take an answer that comes before their request for a fault.
		allow(c.client, interceptedHeadTime)
		_, _ = wire.ReadRequest(c.in.Reader)
		c.refuse(http.StatusForbidden, "this device may not use the proxy: add 'list allow "+from.String()+"' to the proxy section")
	})
}

// ServeIntercepted is ServeProxy for connections that the firewall redirected.
func (s *Server) ServeIntercepted(ctx context.Context, l *net.TCPListener) {
	s.accept(ctx, l, func(c *session) {
		// A connection made straight to this port would have us dial ourselves.
		to, err := originalDestination(c.client)
		// A redirect leads to an address of the device that the client came in by.
		c.guest = s.Guests(addrOf(c.client.LocalAddr()).Addr())
		if c.dialed = to; c.excess {
			c.abort()
		} else if err == nil && (to.Port() == 80 || to.Port() == 443) && !s.Own(to.Addr()) {
			c.serve()
		}
	})
}

// Wait returns when every listener is closed and every connection has ended.
func (s *Server) Wait() { s.sessions.Wait() }

// Connections returns how many clients are connected.
func (s *Server) Connections() int64 { return s.open.Load() }

// Busy reports whether new connections had better go around the server.
func (s *Server) Busy() bool { return s.open.Load() >= connectionLimit()/2 }

func connectionLimit() int64 {
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) != nil {
		return maxConnections
	}
	return int64(min(files.Cur/filesPerConnection, maxConnections))
}

func (s *Server) accept(ctx context.Context, l *net.TCPListener, handle func(*session)) {
	s.sessions.Go(func() {
		for limit := connectionLimit(); ; {
			client, err := l.AcceptTCP()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(acceptPause) // out of files or memory, for now
			case s.open.Load() >= limit:
				reset(client)
			default:
				s.open.Add(1)
				s.sessions.Go(func() { s.run(ctx, client, handle) })
			}
		}
	})
}

func (s *Server) run(ctx context.Context, client *net.TCPConn, handle func(*session)) {
	defer s.open.Add(-1)
	c := &session{server: s, client: client, in: wire.NewStream(client), line: &origin.Line{Dialer: s.Dialer}}
	c.ctx, c.abort = context.WithCancel(ctx)
	stop := context.AfterFunc(c.ctx, func() { reset(client) })
	defer func() {
		// One connection's bug must not end everyone's downloads.
		if p := recover(); p != nil {
			s.Log.Error("a connection failed; please report this", "panic", p, "stack", string(debug.Stack()))
			c.abort()
		}
		c.line.Close()
		if c.ctx.Err() == nil {
			linger(client)
		}
		if stop() {
			_ = client.Close()
		}
		c.abort()
	}()
	from := addrOf(client.RemoteAddr()).Addr()
	c.excess = s.devices.count(from, 1) > deviceLimit()
	defer s.devices.count(from, -1)
	handle(c)
}
