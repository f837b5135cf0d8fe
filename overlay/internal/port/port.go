// Package port is the overlay's one UDP port. It carries QUIC, and single
// packets that are sealed under the neighbourhood's secret. To anyone without the
// secret it says nothing at all.
package port

import (
	"context"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/quic-go/quic-go"
	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"rbhorst/overlay/internal/keys"
)

// A Port is safe for concurrent use, except for Receive.
type Port struct {
	socket    *socket
	transport *quic.Transport
	listener  *quic.Listener
	tls       *tls.Config

	seal    cipher.AEAD
	senders *simplelru.LRU[netip.AddrPort, *rate.Limiter]
}

// A Meter is told of QUIC's bytes as the kernel takes them. It holds up all sending.
type Meter func(to netip.AddrPort, bytes int)

// Open listens on every address of both families. Zero picks a free number. Only
// routers that admit accepts get a connection.
func Open(number uint16, secret keys.Secret, key ed25519.PrivateKey, admit func(keys.ID) bool, sent Meter) (_ *Port, err error) {
	p := &Port{}
	if p.tls, err = keys.TLS(secret, key, admit); err != nil {
		return nil, err
	}
	sealKey := secret.Derive("seal", nil)
	p.seal, _ = chacha20poly1305.NewX(sealKey[:])                                   // fails only for another length
	p.senders, _ = simplelru.NewLRU[netip.AddrPort, *rate.Limiter](maxSenders, nil) // or a size below one

	ids := newTaggedIDs(secret)
	if p.socket, err = listen(number, ids.admits, sent); err != nil {
		return nil, err
	}
	p.transport = &quic.Transport{Conn: p.socket, ConnectionIDGenerator: ids, DisableVersionNegotiationPackets: true}
	if p.listener, err = p.transport.Listen(p.tls, quicSettings()); err != nil {
		return nil, errors.Join(err, p.socket.Close())
	}
	// quic-go keeps other packets only once it has been asked for one.
	asked, done := context.WithCancel(context.Background())
	done()
	_, _, _ = p.transport.ReadNonQUICPacket(asked, nil)
	return p, nil
}

func quicSettings() *quic.Config {
	return &quic.Config{
		Versions:             []quic.Version{quic.Version1},
		InitialPacketSize:    1200,
		HandshakeIdleTimeout: 3 * time.Second,
		MaxIdleTimeout:       25 * time.Second, // within the life of a NAT's mapping
		MaxIncomingStreams:   16,

		InitialStreamReceiveWindow:     512 << 10,
		MaxStreamReceiveWindow:         1536 << 10,
		InitialConnectionReceiveWindow: 1 << 20,
		MaxConnectionReceiveWindow:     2 << 20,
	}
}

// Close ends every connection.
func (p *Port) Close() {
	_ = p.transport.Close() // neither has anything to flush
	_ = p.socket.Close()
}

// Number returns the port's number.
func (p *Port) Number() uint16 { return AddrOf(p.socket.LocalAddr()).Port() }

// ReceiveBuffer returns how many bytes the kernel holds for the port.
func (p *Port) ReceiveBuffer() (size int) {
	p.socket.withDescriptor(func(fd int) { size, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF) })
	return size / 2 // the other half is the kernel's bookkeeping
}

// Queued returns at least how many of the port's bytes wait in the kernel to be sent, as they
// do behind a traffic shaper.
func (p *Port) Queued() (bytes int) {
	p.socket.withDescriptor(func(fd int) {
		size, _ := unix.IoctlGetUint32(fd, unix.SIOCOUTQ) // every UDP socket answers
		bytes = int(size)
	})
	return bytes
}

// Dial connects to a member.
func (p *Port) Dial(ctx context.Context, to netip.AddrPort) (*quic.Conn, error) {
	return p.transport.Dial(ctx, net.UDPAddrFromAddrPort(to), p.tls, quicSettings())
}

// Accept returns a member's connection.
func (p *Port) Accept(ctx context.Context) (*quic.Conn, error) { return p.listener.Accept(ctx) }

// AddrOf returns a UDP address in the one form that the overlay compares.
func AddrOf(addr net.Addr) netip.AddrPort {
	udp, _ := addr.(*net.UDPAddr)
	return netip.AddrPortFrom(udp.AddrPort().Addr().Unmap(), udp.AddrPort().Port())
}
