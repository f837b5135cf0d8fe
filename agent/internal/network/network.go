// Package network knows the router's devices and addresses, and which
// destinations lie inside the home.
package network

import (
	"net/netip"
	"slices"
)

// A Family is a version of IP.
type Family int

// The families.
const (
	IPv4 Family = 4
	IPv6 Family = 6
)

// FamilyOf returns an address's family.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

// A Device is a network interface.
type Device struct {
	Name   string
	Index  int
	Kind   string // as the kernel calls it: "bridge", "wireguard"
	Master string // the bridge that it is a port of
	Up     bool
	Addrs  []netip.Addr
	Routes []netip.Prefix // in the main table

	Links   []netip.Prefix // the prefix of each of Addrs
	Gateway netip.Addr     // of its IPv4 default route
}

// Speaks reports whether the device has an address that a redirect can go to.
func (d Device) Speaks(family Family) bool {
	return slices.ContainsFunc(d.Addrs, func(a netip.Addr) bool { return FamilyOf(a) == family && a.IsGlobalUnicast() })
}

// Uplink reports whether the device leads to the internet. VPNs claim it in
// halves, to outrank the default route.
func (d Device) Uplink() bool {
	return slices.ContainsFunc(d.Routes, func(p netip.Prefix) bool { return p.Bits() <= 3 })
}

// A Snapshot is the router's devices at one moment.
type Snapshot []Device

// Device finds a device by its name.
func (s Snapshot) Device(name string) (Device, bool) {
	i := slices.IndexFunc(s, func(d Device) bool { return d.Name == name })
	if i < 0 {
		return Device{}, false
	}
	return s[i], true
}

// Own reports whether addr is the router's.
func (s Snapshot) Own(addr netip.Addr) bool {
	addr = addr.WithZone("")
	return addr.IsLoopback() || slices.ContainsFunc(s, func(d Device) bool { return slices.Contains(d.Addrs, addr) })
}

// Inside returns every range that is not the internet: the private ones, and the
// public ones that are routed into the home, as a LAN's IPv6 prefix is. lan
// names devices that are known to face the home.
func (s Snapshot) Inside(lan []string) []netip.Prefix {
	inside := privateRanges()
	online := slices.ContainsFunc(s, Device.Uplink)
	for _, d := range s {
		for _, route := range d.Routes {
			// With no uplink to tell it from, public IPv4 is most likely the WAN.
			probablyHome := !d.Uplink() && !covers(documentationRanges(), route) && (online || route.Addr().Is6())
			if (probablyHome || slices.Contains(lan, d.Name)) && route.Bits() > 3 && !covers(inside, route) {
				inside = append(inside, route)
			}
		}
	}
	return inside
}

// Internal reports whether addr is the router's or inside the home.
func (s Snapshot) Internal(addr netip.Addr, lan []string) bool {
	return s.Own(addr) || covers(s.Inside(lan), netip.PrefixFrom(addr.WithZone(""), addr.BitLen()))
}

func covers(ranges []netip.Prefix, p netip.Prefix) bool {
	return slices.ContainsFunc(ranges, func(r netip.Prefix) bool { return r.Bits() <= p.Bits() && r.Contains(p.Addr()) })
}

func privateRanges() []netip.Prefix {
	return prefixes("0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
		"192.0.0.0/24", "192.168.0.0/16", "224.0.0.0/3",
		"::/64", "64:ff9b:1::/48", "fc00::/7", "fe80::/9", "ff00::/8")
}

func documentationRanges() []netip.Prefix {
	return prefixes("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32", "3fff::/20")
}

func prefixes(texts ...string) []netip.Prefix {
	parsed := make([]netip.Prefix, len(texts))
	for i, text := range texts {
		parsed[i] = netip.MustParsePrefix(text)
	}
	return parsed
}
