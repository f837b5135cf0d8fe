// Package portmap asks the box in front of the router, as an ISP supplies them,
// to forward one UDP port: by NAT-PMP, or else by UPnP. It talks to the default
// gateway and to nothing else.
package portmap

import (
	"context"
	"errors"
	"net/netip"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
)

// Lease is how long a mapping lasts unless it is asked for again.
const Lease = time.Hour

const pmpPatience = time.Second

// A Request says which port to forward.
type Request struct {
	Gateway netip.Addr
	Local   netip.AddrPort // the router's address towards it
}

// A Mapping is a forwarded port.
type Mapping struct {
	External netip.AddrPort
	Protocol string
	Lasts    time.Duration
	// Release ends the mapping. If it fails, the lease does.
	Release func(context.Context)
}

// Map returns a mapping. Asking again renews it.
func Map(ctx context.Context, req Request) (Mapping, error) {
	m, pmpErr := byPMP(req)
	if pmpErr == nil {
		return m, nil
	}
	m, upnpErr := byUPnP(ctx, req)
	if upnpErr != nil {
		return m, errors.Join(pmpErr, upnpErr)
	}
	return m, nil
}

func byPMP(req Request) (Mapping, error) {
	client := natpmp.NewClientWithLocalAndTimeout(req.Gateway.AsSlice(), req.Local.Addr().AsSlice(), pmpPatience)
	outside, err := client.GetExternalAddress()
	if err != nil {
		return Mapping{}, err
	}
	port := int(req.Local.Port())
	granted, err := client.AddPortMapping("udp", port, port, int(Lease/time.Second))
	if err != nil {
		return Mapping{}, err
	}
	return Mapping{
		External: netip.AddrPortFrom(netip.AddrFrom4(outside.ExternalIPAddress), granted.MappedExternalPort),
		Protocol: "NAT-PMP", Lasts: time.Duration(granted.PortMappingLifetimeInSeconds) * time.Second,
		Release: func(context.Context) { _, _ = client.AddPortMapping("udp", port, 0, 0) },
	}, nil
}
