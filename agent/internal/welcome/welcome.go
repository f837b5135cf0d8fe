// Package welcome is all that a stranger can reach: the welcome page, its API, the same API
// over TLS for devices with a pass, and the guests' DNS. docs/protocol.md describes the API.
package welcome

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"rbhorst/agent/internal/guest"
	"rbhorst/agent/internal/pass"
	"rbhorst/agent/internal/wifi/dns"
	"rbhorst/agent/internal/wifi/plan"
)

const (
	maxConnections = 64 // on each port
	patience       = 10 * time.Second
)

var (
	//go:embed page/index.html
	pageHTML string
	//go:embed page/welcome.css
	pageCSS string
	//go:embed page/welcome.js
	pageJS string
)

// A Server is safe for concurrent use.
type Server struct {
	desk *guest.Desk
	key  ed25519.PrivateKey
	side func(netip.Addr) plan.Side
	plan atomic.Pointer[plan.Plan]

	mu         sync.Mutex
	challenges map[string]issued
}

// New returns the server of the router that has a key. side says which of the guests'
// networks an address is on, if any.
func New(desk *guest.Desk, key ed25519.PrivateKey, side func(netip.Addr) plan.Side, p *plan.Plan) *Server {
	s := &Server{desk: desk, key: key, side: side, challenges: map[string]issued{}}
	s.Configure(p)
	return s
}

// Configure changes all but the ports.
func (s *Server) Configure(p *plan.Plan) { s.plan.Store(p) }

// Listen serves on the plan's ports until it is stopped.
func (s *Server) Listen() (stop func(), err error) {
	secure, err := pass.HostTLS(s.key)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	web := &http.Server{
		Handler: s.Handler(), ReadTimeout: patience, WriteTimeout: 3 * patience, IdleTimeout: patience, MaxHeaderBytes: 16 << 10,
		ErrorLog: log.New(io.Discard, "", 0), // strangers must not fill the log
	}
	open := []io.Closer{web}
	stop = func() {
		cancel()
		for _, socket := range open {
			_ = socket.Close()
		}
	}
	tcp := func(port uint16, allowed func(netip.Addr) bool, serve func(net.Listener)) error {
		l, err := net.ListenTCP("tcp", &net.TCPAddr{Port: int(port)})
		if err == nil {
			open = append(open, l)
			go serve(netutil.LimitListener(choosy{l, allowed}, maxConnections))
		}
		return err
	}
	udp := func(port uint16, allowed func(netip.Addr) bool, answer dns.Answerer) error {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)})
		if err == nil {
			open = append(open, conn)
			go dns.ServeUDP(ctx, conn, allowed, answer)
		}
		return err
	}
	ports := s.plan.Load().Ports
	anyGuest, friends := func(a netip.Addr) bool { return s.side(a) != "" }, func(a netip.Addr) bool { return s.side(a) == plan.Friends }
	if err = errors.Join(
		tcp(ports.Page, anyGuest, func(l net.Listener) { _ = web.Serve(l) }), // these end only by Close
		tcp(ports.Pass, anyGuest, func(l net.Listener) { _ = web.Serve(tls.NewListener(l, secure)) }),
		tcp(ports.DNS, friends, func(l net.Listener) { dns.ServeTCP(ctx, l, relay) }),
		udp(ports.Page, anyGuest, dns.Decoy),
		udp(ports.DNS, friends, relay),
	); err != nil {
		stop()
		return nil, fmt.Errorf("the guests' Wi-Fi needs ports %d to %d, and one is in use: stop the program that has it, or change 'option port' in the wifi section", ports.Page, ports.DNS)
	}
	return stop, nil
}

func relay(ctx context.Context, transport string, query []byte) []byte {
	settings, _ := os.ReadFile("/etc/resolv.conf") // without it the router asks itself
	return dns.ReadResolver(string(settings)).Relay(ctx, transport, query)
}

// choosy hangs up on others than its clients, whom the firewall should have kept away.
type choosy struct {
	*net.TCPListener
	allowed func(netip.Addr) bool
}

func (l choosy) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if l.allowed(addrOf(conn.RemoteAddr().String())) {
			return conn, nil
		}
		_ = conn.Close()
	}
}

// Handler serves the page and the API.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", text("text/html", pageHTML))
	mux.Handle("GET /welcome.css", text("text/css", pageCSS))
	mux.Handle("GET /welcome.js", text("text/javascript", pageJS))
	mux.Handle("GET "+homePath, answer(s.home))
	mux.Handle("POST "+visitsPath, answer(s.visit))
	mux.Handle("POST "+ChallengePath, onlyTLS(answer(s.challenge)))
	mux.Handle("POST "+PassPath, onlyTLS(answer(s.honour)))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'")
		// Any other name was meant for the internet, as a phone's probe is.
		p := s.plan.Load()
		own := p.Welcome.Address.Addr().String()
		if s.sideOf(r) == plan.Friends {
			own = p.Friends.Address.Addr().String()
		}
		if r.TLS == nil && r.Host != own && r.Host != "["+plan.LinkLocal+"]" {
			w.Header().Set("Connection", "close")
			http.Redirect(w, r, "http://"+own+"/", http.StatusFound)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func text(kind, content string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", kind+"; charset=utf-8")
		_, _ = io.WriteString(w, content) // only the client can fail
	}
}

func onlyTLS(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.TLS == nil {
			send(w, http.StatusForbidden, Failure{"a pass is shown only over TLS, on port 443"})
			return
		}
		next(w, r)
	}
}

func (s *Server) sideOf(r *http.Request) plan.Side { return s.side(clientOf(r)) }

func clientOf(r *http.Request) netip.Addr { return addrOf(r.RemoteAddr) }

func addrOf(address string) netip.Addr {
	at, _ := netip.ParseAddrPort(address)
	return at.Addr().Unmap()
}
