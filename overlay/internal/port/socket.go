package port

import (
	"encoding/binary"
	"net"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// A socket takes a sender's packets from the kernel in bursts (UDP GRO), which quic-go does
// not do by itself, and hands it those that the gate admits. It has to stay a [net.UDPConn]
// in all else, or quic-go would stop sending in bursts.
type socket struct {
	*net.UDPConn
	raw    syscall.RawConn
	admits func(packet []byte) bool
	sent   Meter

	// Of quic-go's reading goroutine alone.
	buffer        [64 << 10]byte
	controlBuffer [128]byte
	burst
}

// A burst is packets from one sender, all of one size but the last.
type burst struct {
	from    *net.UDPAddr
	control []byte
	packets []byte
	size    int
}

func listen(number uint16, admits func([]byte) bool, sent Meter) (*socket, error) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(number)})
	if err != nil {
		return nil, err
	}
	raw, _ := conn.SyscallConn() // it fails only for no socket
	s := &socket{UDPConn: conn, raw: raw, admits: admits, sent: sent}
	s.withDescriptor(func(fd int) { _ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) }) // or they come one by one
	return s, nil
}

func (s *socket) withDescriptor(work func(fd int)) {
	_ = s.raw.Control(func(fd uintptr) { work(int(fd)) }) // it fails only once closed
}

// ReadBatch waits for at least one packet.
func (s *socket) ReadBatch(messages []ipv4.Message, _ int) (n int, err error) {
	for n == 0 || n < len(messages) && len(s.packets) > 0 {
		if len(s.packets) == 0 {
			if s.burst, err = s.receive(); err != nil {
				return 0, err
			}
		}
		packet := s.packets[:min(s.size, len(s.packets))]
		if s.packets = s.packets[len(packet):]; s.admits(packet) {
			m := &messages[n]
			m.Addr, m.N, m.NN = s.from, copy(m.Buffers[0], packet), copy(m.OOB, s.control)
			n++
		}
	}
	return n, nil
}

func (s *socket) receive() (burst, error) {
	n, controlLength, _, from, err := s.ReadMsgUDP(s.buffer[:], s.controlBuffer[:])
	if err != nil {
		return burst{}, err
	}
	b := burst{from: from, control: s.controlBuffer[:controlLength], packets: s.buffer[:n], size: n}
	for rest := b.control; len(rest) >= unix.SizeofCmsghdr; {
		header, data, next, _ := unix.ParseOneSocketControlMessage(rest) // a cut one has no next
		if rest = next; header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO && len(data) == 4 {
			b.size = max(int(binary.NativeEndian.Uint32(data)), 1)
		}
	}
	return b, nil
}
