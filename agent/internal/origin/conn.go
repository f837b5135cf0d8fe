package origin

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/wire"
)

// A Conn is a connection to a server.
type Conn struct {
	net.Conn
	In wire.Stream

	// Tainted connections have carried a request that the server may have read
	// as two. A later reply could then belong to another URL than we think, so
	// none is offered to the cache.
	Tainted bool

	tcp      *net.TCPConn
	route    Route
	from     netip.Addr
	internal bool
}

// TCP returns the underlying connection.
func (c *Conn) TCP() *net.TCPConn { return c.tcp }

// From returns the server's address.
func (c *Conn) From() netip.Addr { return c.from }

// Hangup closes the connection.
func (c *Conn) Hangup() { _ = c.tcp.Close() }

// quiet reports whether the server has neither closed nor spoken out of turn.
func (c *Conn) quiet() bool {
	raw, err := c.tcp.SyscallConn()
	if err != nil || c.In.Buffered() > 0 {
		return false
	}
	_ = raw.Control(func(fd uintptr) { // if it fails, err stays nil
		_, _, err = unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK|unix.MSG_DONTWAIT)
	})
	return errors.Is(err, unix.EAGAIN)
}

// A Line keeps one client's connection between its requests. Clients never
// share one: servers tie state to connections.
type Line struct {
	Dialer *Dialer
	// ReadBuffer, unless zero, bounds how many bytes a server can have under way.
	ReadBuffer int

	mu     sync.Mutex
	idle   *Conn
	closed bool
}

// Take returns the kept connection if it suits, and otherwise a new one.
func (l *Line) Take(ctx context.Context, route Route, mayBeTainted bool) (c *Conn, reused bool, err error) {
	l.mu.Lock()
	c, l.idle = l.idle, nil
	l.mu.Unlock()
	if c != nil {
		// One that goes where the device dialed suits it whatever host it names.
		if (c.route == route || c.from == route.Addr && c.route.Port == route.Port) && (mayBeTainted || !c.Tainted) && c.quiet() {
			return c, true, nil
		}
		c.Hangup()
	}
	if c, err = l.Dialer.Dial(ctx, route); err == nil && l.ReadBuffer > 0 {
		_ = c.tcp.SetReadBuffer(l.ReadBuffer) // the download works without
	}
	return c, false, err
}

// Put keeps a connection that is between replies.
func (l *Line) Put(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		c, l.idle = l.idle, c
	}
	if c != nil {
		c.Hangup()
	}
}

// Close ends the kept connection, and any that is put back later.
func (l *Line) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	if l.idle != nil {
		l.idle.Hangup()
	}
}
