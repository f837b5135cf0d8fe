package https

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"time"
)

// A server speaks HTTP/1.1 and HTTP/2 on the connections that it is handed. It is its own listener.
type server struct {
	http    http.Server
	handed  chan net.Conn
	stopped context.Context
	stop    context.CancelFunc
}

type sessionKey struct{}

func newServer() *server {
	s := &server{handed: make(chan net.Conn)}
	s.stopped, s.stop = context.WithCancel(context.Background())
	sessionOf := func(conn net.Conn) *session {
		secure, _ := conn.(*tls.Conn)
		under, _ := secure.NetConn().(*session)
		return under
	}
	s.http = http.Server{
		ReadHeaderTimeout: time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10, DisableGeneralOptionsHandler: true,
		HTTP2:    &http.HTTP2Config{MaxConcurrentStreams: 100, MaxReceiveBufferPerConnection: 256 << 10, MaxReadFrameSize: 16 << 10},
		ErrorLog: silence(),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, sessionKey{}, sessionOf(conn))
		},
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state == http.StateActive {
				sessionOf(conn).noteUse()
			}
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			under, _ := r.Context().Value(sessionKey{}).(*session)
			under.ServeHTTP(w, r)
		}),
	}
	return s
}

// silence is for net/http's own complaints, which name what devices ask for.
func silence() *log.Logger { return log.New(io.Discard, "", 0) }

func (s *server) run() (stop func()) {
	go func() { _ = s.http.Serve(s) }() // it ends only by Close
	return func() { s.stop(); _ = s.http.Close() }
}

// serve returns when the session has ended.
func (s *server) serve(ctx context.Context, conn *tls.Conn, under *session) {
	select {
	case s.handed <- conn:
	case <-s.stopped.Done():
		return
	}
	select {
	case <-under.ended.Done():
	case <-ctx.Done():
	}
}

func (s *server) Accept() (net.Conn, error) {
	select {
	case conn := <-s.handed:
		return conn, nil
	case <-s.stopped.Done():
		return nil, net.ErrClosed
	}
}

func (s *server) Close() error { s.stop(); return nil }

func (*server) Addr() net.Addr { return &net.TCPAddr{} }
