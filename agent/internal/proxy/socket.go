package proxy

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const (
	lingerTime = time.Second
	// soOriginalDst has this number at the levels of both IPv4 and IPv6.
	soOriginalDst = 80
)

func addrOf(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap().WithZone(""), tcp.AddrPort().Port())
}

// originalDestination asks connection tracking where a redirected client
// connected. x/sys has no call for that, but has two whose results start with
// room for a socket address.
func originalDestination(conn *net.TCPConn) (to netip.AddrPort, err error) {
	err = control(conn, func(fd int) error {
		if addrOf(conn.LocalAddr()).Addr().Is4() {
			raw, err := unix.GetsockoptIPv6Mreq(fd, unix.IPPROTO_IP, soOriginalDst)
			to = netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw.Multiaddr[4:])), binary.BigEndian.Uint16(raw.Multiaddr[2:]))
			return err
		}
		raw, err := unix.GetsockoptIPv6MTUInfo(fd, unix.IPPROTO_IPV6, soOriginalDst)
		port := binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, raw.Addr.Port))
		to = netip.AddrPortFrom(netip.AddrFrom16(raw.Addr.Addr), port)
		return err
	})
	return to, err
}

func control(conn *net.TCPConn, work func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { err = work(int(fd)) })
	return errors.Join(closed, err)
}

// sendAhead sends what fits of p, to leave in one packet with what follows, and returns the rest.
func sendAhead(conn *net.TCPConn, p []byte) (rest []byte) {
	var sent int
	_ = control(conn, func(fd int) (err error) { // writing the rest fails likewise
		sent, err = unix.SendmsgN(fd, p, nil, nil, unix.MSG_MORE|unix.MSG_NOSIGNAL)
		return err
	})
	return p[max(sent, 0):]
}

// limitUnsent makes writes wait while so many bytes have yet to leave. Zero is no limit.
func limitUnsent(conn *net.TCPConn, bytes int) {
	_ = control(conn, func(fd int) error { // without it, more is read ahead
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes)
	})
}

// reset ends a connection so that the other side cannot take it for a proper end.
func reset(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}

// linger prepares a proper end. Closing with bytes unread would send a reset,
// which can overtake the reply.
func linger(conn *net.TCPConn) {
	_ = conn.CloseWrite()
	_ = conn.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, conn, 1<<20)
}

// awaitDeath waits for a peer that has stopped sending to be gone altogether,
// which only keep-alive probes can show. It returns false if ctx ends first.
func awaitDeath(ctx context.Context, conn *net.TCPConn) bool {
	for {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(15 * time.Second):
		}
		if control(conn, func(fd int) error { _, err := unix.Getpeername(fd); return err }) != nil {
			return true
		}
	}
}

// interrupt makes a blocked Read return.
func interrupt(conn net.Conn) { _ = conn.SetReadDeadline(time.Unix(1, 0)) }

// allow sets the time that reading may take from now on; zero is no limit.
func allow(conn net.Conn, d time.Duration) {
	var deadline time.Time
	if d > 0 {
		deadline = time.Now().Add(d)
	}
	_ = conn.SetReadDeadline(deadline) // a closed connection fails its next read anyway
}
