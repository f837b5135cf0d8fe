package https

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"rbhorst/agent/internal/origin"
)

const (
	helloTime     = 2 * time.Second
	handshakeTime = 20 * time.Second
	// A client that pins a certificate may finish the handshake, and hang up within this.
	secondThoughts = 3 * time.Second
)

// Take reads the start of a connection from in, which buffers conn. If the connection is
// one to intercept, Take serves it to its end. If not, it returns the bytes that it has read.
func (i *Interceptor) Take(ctx context.Context, conn net.Conn, in io.Reader, from netip.Addr, route origin.Route) (read []byte, taken bool) {
	hello, read := readHello(ctx, conn, in)
	if hello == nil || !i.wants(hello) {
		return read, false
	}
	route.Host = strings.ToLower(hello.ServerName)
	device, enrolled := i.Identify(from)
	who := pairing{device, route.Host}
	if !enrolled || i.opinions.refuses(who) {
		return read, false
	}
	s := newSession(i, conn, io.MultiReader(bytes.NewReader(read), in), route, who, hello.SupportedProtos)
	defer s.upstream.close()
	if !s.upstream.vet(ctx) {
		return read, false
	}

	secure := tls.Server(s, i.secure)
	_ = conn.SetDeadline(time.Now().Add(handshakeTime)) // a closed connection fails below
	err := secure.HandshakeContext(ctx)
	_ = conn.SetDeadline(time.Time{})
	shaken := time.Now()
	if err == nil {
		i.server.serve(ctx, secure, s)
	}
	switch silent := errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE); {
	case ctx.Err() != nil, errors.Is(err, os.ErrDeadlineExceeded):
	case err != nil:
		i.opinions.refuse(who, !silent)
	case !s.used.Load() && time.Since(shaken) < secondThoughts:
		i.opinions.refuse(who, false)
	}
	return nil, true
}

func (i *Interceptor) wants(hello *tls.ClientHelloInfo) bool {
	a, host, now := i.authority.Load(), strings.ToLower(hello.ServerName), i.env.Now()
	speaksHTTP := len(hello.SupportedProtos) == 0 || len(httpProtocols(hello.SupportedProtos)) > 0
	if a == nil || !within(host, i.config.Load().Hosts) || !a.covers(host) || !speaksHTTP || now.Before(a.root.NotBefore) || !now.Before(a.root.NotAfter) {
		return false
	}
	leaf, err := a.leaf(host, now)
	return err == nil && hello.SupportsCertificate(leaf) == nil
}

func httpProtocols(offered []string) []string {
	return slices.DeleteFunc(slices.Clone(offered), func(p string) bool { return p != "h2" && p != "http/1.1" })
}

// readHello returns nil for what is not TLS. It sends nothing.
func readHello(ctx context.Context, conn net.Conn, in io.Reader) (hello *tls.ClientHelloInfo, read []byte) {
	_ = conn.SetReadDeadline(time.Now().Add(helloTime)) // a closed connection fails below
	defer func() { _ = conn.SetReadDeadline(time.Time{}) }()
	var recorded bytes.Buffer
	_ = tls.Server(listening{conn, io.TeeReader(in, &recorded)}, &tls.Config{GetConfigForClient: func(seen *tls.ClientHelloInfo) (*tls.Config, error) {
		hello = seen
		return nil, errors.ErrUnsupported
	}}).HandshakeContext(context.WithoutCancel(ctx)) // it always fails
	return hello, recorded.Bytes()
}

// listening is a connection that only reads.
type listening struct {
	net.Conn
	in io.Reader
}

func (l listening) Read(p []byte) (int, error) { return l.in.Read(p) }
func (listening) Write(p []byte) (int, error)  { return len(p), nil }
