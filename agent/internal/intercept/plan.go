// Package intercept redirects the home's web traffic to the agent, in an
// nftables table of its own.
//
// The redirect holds only for devices named in a set whose elements expire
// after three seconds. The agent renews that lease every second, so if it is
// killed or frozen the kernel itself ends the interception.
package intercept

import (
	"net"
	"net/netip"
	"slices"
	"strconv"

	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/nft"
)

// DefaultPort is where redirected connections arrive.
const DefaultPort = 3129

// Config is what the owner chooses.
type Config struct {
	Devices []string
	Port    uint16

	ExemptSources []netip.Prefix
	ExemptMACs    []net.HardwareAddr
	Bypass        []netip.Prefix // destinations
}

// A lane is one family's traffic from one device.
type lane struct {
	device string
	family network.Family
}

// A plan is the whole desired state of the table, apart from the lease.
type plan struct {
	table        string
	port         uint16
	lanes        []lane
	destinations []netip.Prefix // never intercepted
	sources      []netip.Prefix // never intercepted
	macs         []string       // never intercepted, as raw bytes
}

func newPlan(config Config, net network.Snapshot) plan {
	p := plan{
		table: "rbhorst", port: config.Port,
		destinations: nft.Disjoint(append(net.Inside(config.Devices), config.Bypass...)),
		sources:      nft.Disjoint(config.ExemptSources),
	}
	if config.Port != DefaultPort {
		p.table += "_" + strconv.Itoa(int(config.Port)) // so that two agents can share a machine
	}
	for _, device := range config.Devices {
		p.lanes = append(p.lanes, lane{device, network.IPv4}, lane{device, network.IPv6})
	}
	for _, mac := range config.ExemptMACs {
		p.macs = append(p.macs, string(mac))
	}
	return p
}

func (p plan) equal(other plan) bool {
	return p.port == other.port && slices.Equal(p.lanes, other.lanes) && slices.Equal(p.macs, other.macs) &&
		slices.Equal(p.destinations, other.destinations) && slices.Equal(p.sources, other.sources)
}

// Obstacle returns why a device cannot be intercepted, with the fix, or "".
func Obstacle(name string, net network.Snapshot) string {
	d, exists := net.Device(name)
	switch {
	case !exists:
		return "there is no such device yet: check its name with 'ip link'"
	case !d.Up:
		return "the device is down: bring it up"
	case d.Speaks(network.IPv4) || d.Speaks(network.IPv6):
		return ""
	case d.Master != "":
		return "the device is a port of " + d.Master + ": list that instead"
	}
	return "the device has no address on a network: list the one that has the LAN's"
}
