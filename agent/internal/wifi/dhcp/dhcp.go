// Package dhcp gives the devices on one of the guests' networks their addresses.
//
// It reads the wire and opens no port, so it cannot keep the household's own server from
// starting. It takes no names, so a stranger cannot claim one of the household's.
package dhcp

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Serve answers on a device, whenever it exists, until ctx ends. router is the device's
// address, in a /24.
func Serve(ctx context.Context, device string, router netip.Prefix) {
	p := newPool(router)
	persist(ctx, func() error { return serve(ctx, device, p) })
}

// persist repeats work, which fails when its device goes away or down.
func persist(ctx context.Context, work func() error) {
	for ctx.Err() == nil {
		_ = work()
		select {
		case <-ctx.Done():
		case <-time.After(250 * time.Millisecond):
		}
	}
}

func serve(ctx context.Context, device string, p *pool) error {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return err
	}
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 9, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_UDP, SkipTrue: 3},
		bpf.LoadAbsolute{Off: ipHeader + 2, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: serverPort, SkipTrue: 1},
		bpf.RetConstant{Val: maxPacket},
		bpf.RetConstant{},
	})
	if err != nil {
		return err
	}
	conn, err := packet.Listen(link, packet.Datagram, unix.ETH_P_IP, &packet.Config{Filter: filter})
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	for buffer := make([]byte, maxPacket); ; {
		n, from, err := conn.ReadFrom(buffer)
		if err != nil {
			return err
		}
		// One device may not ask in the name of another, or of hundreds.
		if req, ok := parse(buffer[:n]); ok && net.HardwareAddr(req.mac[:]).String() == from.String() {
			if kind, addr := p.answer(req, time.Now()); kind != 0 {
				_, _ = conn.WriteTo(req.reply(kind, addr, p.router), from) // the device asks again
			}
		}
	}
}
