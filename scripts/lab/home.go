package lab

import (
	"errors"
	"fmt"
	"net/http"
	"os"
)

// The lab's addresses are from the ranges for documentation.
const (
	VideoAddr  = "198.51.100.1" // video.test and other.test
	VideoAddr6 = "2001:db8:ffff::1"
	// CDNAddr also serves video.test, but the router's DNS does not say so.
	CDNAddr = "198.51.100.2"
	// StrangerAddr has nothing to do with any name.
	StrangerAddr = "198.51.100.66"

	RouterAddr  = "192.168.1.1"
	RouterWAN   = "203.0.113.2"
	RouterWAN6  = "2001:db8:100::2"
	DeviceAddr  = "192.168.1.10"
	DeviceAddr6 = "2001:db8:1::10"
	DeviceMAC   = "02:00:00:00:00:10"

	// ServiceHosts are the names that the sources insist on. In the lab they are at VideoAddr.
	ServiceHosts = "public.api.bsky.app api.vimeo.com graph.facebook.com"

	hostsFile = "127.0.0.1 localhost self.test\n" +
		VideoAddr + " video.test other.test\n" +
		VideoAddr + " " + ServiceHosts + "\n" +
		VideoAddr6 + " video.test\n" +
		RouterAddr + " router.test\n"
)

// A Home is a device behind a router, and an internet of its own:
//
//	Device eth0 --- br-lan Router wan --- line --- home Internet
//
// The router does no NAT, so an origin can tell it from the device.
type Home struct {
	Device, Router, Internet *Node

	line []*os.File
}

// NewHome builds a home.
func NewHome(line Line) (*Home, error) {
	h := &Home{}
	if err := h.build(line); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

func (h *Home) build(line Line) (err error) {
	for _, node := range []**Node{&h.Device, &h.Router, &h.Internet} {
		if *node, err = NewNode(); err != nil {
			return err
		}
	}
	if line == (Line{}) {
		err = Wire(h.Router, "wan", h.Internet, "home")
	} else {
		h.line, err = line.lay(h.Router, "wan", h.Internet, "home")
	}
	return errors.Join(err, h.wireLAN(),
		h.Internet.IP(fmt.Sprintf(`
			link set home mtu %d txqueuelen %d up
			addr add 203.0.113.1/24 dev home
			addr add 2001:db8:100::1/64 dev home
			addr add %s/24 dev lo
			addr add %s dev lo
			route add default via %s
			route add default via %s`, lineMTU, lineBuffer, VideoAddr, VideoAddr6, RouterWAN, RouterWAN6)),
		h.Router.IP(fmt.Sprintf(`
			link set wan mtu %[1]d up
			addr add %[2]s/24 dev wan
			addr add %[3]s/64 dev wan
			route add default via 203.0.113.1
			route add default via 2001:db8:100::1`, lineMTU, RouterWAN, RouterWAN6)),
	)
}

func (h *Home) wireLAN() error {
	return errors.Join(Wire(h.Router, "lan1", h.Device, "eth0"),
		h.Router.IP(fmt.Sprintf(`
			link add br-lan up type bridge mcast_snooping 0
			link set lan1 mtu %[1]d master br-lan up
			addr add %[2]s/24 dev br-lan
			addr add 2001:db8:1::1/64 dev br-lan`, lineMTU, RouterAddr)),
		h.Device.IP(fmt.Sprintf(`
			link set eth0 address %s mtu %d up
			addr add %s/24 dev eth0
			addr add %s/64 dev eth0
			route add default via %s
			route add default via 2001:db8:1::1`, DeviceMAC, lineMTU, DeviceAddr, DeviceAddr6, RouterAddr)),
	)
}

// Close takes the home down.
func (h *Home) Close() {
	for _, end := range h.line {
		_ = end.Close()
	}
	for _, node := range []*Node{h.Device, h.Router, h.Internet} {
		if node != nil {
			node.Close()
		}
	}
}

// Transport returns an HTTP client's transport on a machine. It knows of no proxy.
func (n *Node) Transport() *http.Transport {
	return &http.Transport{DialContext: n.Dial, DisableCompression: true, MaxIdleConnsPerHost: 16}
}
