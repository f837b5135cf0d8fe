package proxy

import (
	"context"
	"errors"
	"io"
	"os"
	"sync/atomic"

	"rbhorst/agent/internal/origin"
)

// A watch notices a client that leaves while its server is silent, as in a long
// poll, and lets the server know as the client itself would have.
type watch struct {
	session *session
	server  atomic.Pointer[origin.Conn]
	cancel  context.CancelFunc
	done    chan struct{}
}

func (w *watch) start(server *origin.Conn) {
	w.server.Store(server)
	if w.done != nil {
		return
	}
	c, done := w.session, make(chan struct{})
	ctx, cancel := context.WithCancel(c.ctx)
	w.cancel, w.done = cancel, done
	go func() {
		defer close(done)
		_, err := c.in.Peek(1)
		switch {
		case err == nil || errors.Is(err, os.ErrDeadlineExceeded):
			return
		case errors.Is(err, io.EOF):
			_ = w.server.Load().TCP().CloseWrite() // it may have been closed already
			if !awaitDeath(ctx, c.client) {
				return
			}
		}
		c.abort()
	}()
}

func (w *watch) stop() {
	if w.done == nil {
		return
	}
	w.cancel()
	interrupt(w.session.client)
	<-w.done
	allow(w.session.client, 0)
	w.done = nil
}
