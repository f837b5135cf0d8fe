package network

import (
	"net/netip"
	"testing"
)

func TestInternal(t *testing.T) {
	router := Snapshot{
		{Name: "wan", Addrs: []netip.Addr{netip.MustParseAddr("84.1.1.2")}, Routes: prefixes("0.0.0.0/0", "84.1.1.0/24", "::/0")},
		{Name: "lan", Routes: prefixes("2a00:1:1::/64", "2a00:1:2::/60", "203.0.113.0/24")},
		{Name: "dmz", Routes: prefixes("85.2.2.0/28", "198.51.100.0/24")},
		{Name: "vpn", Routes: prefixes("0.0.0.0/1", "128.0.0.0/1")},
	}
	for text, want := range map[string]bool{
		"127.0.0.1": true, "0.0.0.0": true, "10.1.1.1": true, "100.64.0.1": true, "169.254.169.254": true, "255.255.255.255": true,
		"::1": true, "::": true, "fe80::1%lan": true, "fd00::1": true, "ff02::1": true,
		"84.1.1.2": true, "2a00:1:1::9": true, "2a00:1:2:3::9": true, "85.2.2.3": true, "203.0.113.9": true,
		"84.1.1.3": false, "8.8.8.8": false, "2a00:9::1": false, "198.51.100.1": false,
	} {
		if got := router.Internal(netip.MustParseAddr(text), []string{"lan"}); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}
