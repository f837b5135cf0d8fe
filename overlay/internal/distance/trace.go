package distance

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const maxHops = 20

// A tracer sends an ICMP echo for each hop towards one address, all at once.
type tracer struct {
	conn *icmp.PacketConn
	to   netip.Addr
	id   int

	hops [maxHops]netip.Addr
	end  int // how many hops lie before the destination; maxHops if that is unknown
}

// trace returns the routers before an address; the zero Addr is one that is
// silent. Routers limit their answers, so it asks the silent ones again, with more
// patience, until settled accepts the path. It needs CAP_NET_RAW.
func trace(ctx context.Context, to netip.Addr, settled func([]netip.Addr) bool) ([]netip.Addr, error) {
	network := "ip4:icmp"
	if to.Is6() {
		network = "ip6:ipv6-icmp"
	}
	conn, err := icmp.ListenPacket(network, "")
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	t := &tracer{conn: conn, to: to, id: rand.N(1 << 16), end: maxHops}
	for _, patience := range [...]time.Duration{200 * time.Millisecond, 900 * time.Millisecond, 1500 * time.Millisecond} {
		if err := t.send(); err != nil {
			return nil, err
		}
		if t.listen(patience); t.whole() || settled(t.path()) {
			break
		}
	}
	return t.path(), ctx.Err()
}

func (t *tracer) whole() bool {
	return t.end < maxHops && !slices.Contains(t.hops[:t.end], netip.Addr{})
}

// path ends with a single silent hop if the destination never answered.
func (t *tracer) path() []netip.Addr {
	path := t.hops[:t.end]
	if t.end < maxHops {
		return path
	}
	for len(path) > 0 && !path[len(path)-1].IsValid() {
		path = path[:len(path)-1]
	}
	return slices.Concat(path, []netip.Addr{{}})
}

func (t *tracer) send() error {
	for hop, known := range t.hops[:t.end] {
		if known.IsValid() {
			continue
		}
		// The data evens out the checksum, by which routers choose among equal paths.
		echo := icmp.Message{Body: &icmp.Echo{ID: t.id, Seq: hop, Data: binary.BigEndian.AppendUint16(nil, ^uint16(hop))}}
		var err error
		if t.to.Is4() {
			echo.Type, err = ipv4.ICMPTypeEcho, t.conn.IPv4PacketConn().SetTTL(hop+1)
		} else {
			echo.Type, err = ipv6.ICMPTypeEchoRequest, t.conn.IPv6PacketConn().SetHopLimit(hop+1)
		}
		if err != nil {
			return err
		}
		packet, _ := echo.Marshal(nil) // an echo cannot fail
		if _, err := t.conn.WriteTo(packet, &net.IPAddr{IP: t.to.AsSlice()}); err != nil {
			return err
		}
	}
	return nil
}

func (t *tracer) listen(patience time.Duration) {
	buffer := make([]byte, 1500)
	for err := t.conn.SetReadDeadline(time.Now().Add(patience)); err == nil && !t.whole(); {
		var n int
		var sender net.Addr
		if n, sender, err = t.conn.ReadFrom(buffer); err != nil {
			return
		}
		ip, _ := sender.(*net.IPAddr)
		from, _ := netip.AddrFromSlice(ip.IP)
		t.note(from.Unmap(), buffer[:n])
	}
}

func (t *tracer) note(from netip.Addr, packet []byte) {
	switch id, hop, expired, ok := parseAnswer(packet, t.to); {
	case !ok || id != t.id || hop >= maxHops:
	case from == t.to:
		// It can claim any hop, but not one that another router has answered from beyond.
		if !slices.ContainsFunc(t.hops[hop:], netip.Addr.IsValid) {
			t.end = min(t.end, hop)
		}
	case expired:
		if t.hops[hop] = from; hop >= t.end {
			t.end = maxHops
		}
	}
}

// parseAnswer reads an echo reply, or an error that quotes an echo to an address.
func parseAnswer(packet []byte, to netip.Addr) (id, hop int, expired, ok bool) {
	const icmpv4, icmpv6, echoHead = 1, 58, 8
	protocol := icmpv4
	if to.Is6() {
		protocol = icmpv6
	}
	m, err := icmp.ParseMessage(protocol, packet)
	if err != nil {
		return 0, 0, false, false
	}
	var quoted []byte
	switch body := m.Body.(type) {
	case *icmp.Echo:
		return body.ID, body.Seq, false, m.Type == ipv4.ICMPTypeEchoReply || m.Type == ipv6.ICMPTypeEchoReply
	case *icmp.TimeExceeded:
		quoted, expired = body.Data, true
	case *icmp.DstUnreach:
		quoted = body.Data
	}
	if len(quoted) < ipv4.HeaderLen {
		return 0, 0, false, false
	}
	header, destination := max(int(quoted[0]&0x0f)*4, ipv4.HeaderLen), 16
	if to.Is6() {
		header, destination = ipv6.HeaderLen, 24
	}
	if len(quoted) < header+echoHead || !slices.Equal(quoted[destination:destination+to.BitLen()/8], to.AsSlice()) {
		return 0, 0, false, false
	}
	echo := quoted[header:]
	return int(binary.BigEndian.Uint16(echo[4:])), int(binary.BigEndian.Uint16(echo[6:])), expired, true
}
