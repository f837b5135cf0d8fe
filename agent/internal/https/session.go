package https

import (
	"context"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httputil"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"rbhorst/agent/internal/origin"
	"rbhorst/cache"
)

// A session is a device's connection that has been taken over.
type session struct {
	net.Conn
	in          io.Reader
	interceptor *Interceptor
	who         pairing
	upstream    *upstream

	used  atomic.Bool
	ended context.Context
	end   context.CancelFunc
}

func newSession(i *Interceptor, conn net.Conn, in io.Reader, route origin.Route, who pairing, protocols []string) *session {
	s := &session{Conn: conn, in: in, interceptor: i, who: who, upstream: newUpstream(i, route, httpProtocols(protocols))}
	s.ended, s.end = context.WithCancel(context.Background())
	return s
}

func (s *session) Read(p []byte) (int, error) { return s.in.Read(p) }

func (s *session) Close() error {
	s.end()
	return s.Conn.Close()
}

func (s *session) noteUse() {
	if !s.used.Swap(true) {
		s.interceptor.opinions.accept(s.who)
	}
}

func (s *session) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// net/http would make these up where the origin has sent none.
	w.Header()["Content-Type"], w.Header()["Date"] = nil, nil
	plain := (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.ContentLength == 0 && r.Header["Upgrade"] == nil
	// The certificate that was checked is that of one host, so no other's files are stored.
	if plain && strings.TrimSuffix(strings.ToLower(r.Host), ":443") == s.who.host {
		s.serveFromCache(w, r)
	} else {
		s.relay(w, r)
	}
}

func (s *session) cacheRequest(r *http.Request) *cache.Request {
	return &cache.Request{
		Method: r.Method, Scheme: "https", Host: s.who.host, Target: r.URL.RequestURI(), Header: r.Header, Local: s.upstream.route.Local,
		Origin: source{s.upstream, r},
	}
}

func (s *session) serveFromCache(w http.ResponseWriter, r *http.Request) {
	reply, err := s.interceptor.env.Cache.Serve(r.Context(), s.cacheRequest(r))
	if err != nil {
		breakOff()
	}
	defer reply.Close()
	maps.Copy(w.Header(), reply.Header)
	withoutHopFields(w.Header())
	w.Header()["Cache-Status"] = append(slices.Clip(w.Header()["Cache-Status"]), reply.CacheStatus)
	if reply.Age != "" {
		w.Header().Set("Age", reply.Age)
	}
	if reply.Kind == cache.Composed && reply.Length >= 0 && reply.Status != http.StatusNotModified {
		w.Header().Set("Content-Length", strconv.FormatInt(reply.Length, 10))
	}
	w.WriteHeader(reply.Status)
	out := flushing{w, http.NewResponseController(w)}
	if reply.Kind != cache.Composed { // its body may be long in coming
		_ = out.controller.Flush()
	}
	n, err := reply.WriteTo(out)
	if reply.Kind == cache.Passed {
		s.interceptor.env.Cache.CountPassed(n)
	}
	if err != nil {
		breakOff()
	}
}

// breakOff gives a device what it would have got without us: a broken connection or stream.
func breakOff() { panic(http.ErrAbortHandler) }

// withoutHopFields also drops the offer of QUIC, which the firewall would only refuse.
func withoutHopFields(header http.Header) {
	for name := range strings.SplitSeq(strings.Join(header["Connection"], ",")+",Connection,Keep-Alive,Transfer-Encoding,Upgrade,Alt-Svc", ",") {
		header.Del(strings.TrimSpace(name))
	}
}

type flushing struct {
	io.Writer
	controller *http.ResponseController
}

func (f flushing) Write(p []byte) (int, error) {
	n, err := f.Writer.Write(p)
	if err != nil {
		return n, err
	}
	return n, f.controller.Flush()
}

// relay passes on what is not for the cache: uploads, upgrades and the like.
func (s *session) relay(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/2 always is
	(&httputil.ReverseProxy{
		Transport: s.upstream.transport, FlushInterval: -1, ErrorLog: silence(),
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL.Scheme, p.Out.URL.Host, p.Out.URL.RawQuery = "https", s.who.host, r.URL.RawQuery
			for _, name := range [...]string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
				if r.Header[name] != nil {
					p.Out.Header[name] = r.Header[name]
				}
			}
		},
		ModifyResponse: func(reply *http.Response) error {
			if reply.Header.Del("Alt-Svc"); cache.Changes(r.Method, reply.StatusCode) {
				s.interceptor.env.Cache.Invalidate(r.Context(), s.cacheRequest(r), reply.Header)
			}
			return nil
		},
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { breakOff() },
	}).ServeHTTP(w, r)
}
