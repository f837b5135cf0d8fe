package overlay

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"rbhorst/overlay/internal/distance"
	"rbhorst/overlay/internal/lookup"
	"rbhorst/overlay/internal/meet"
	"rbhorst/overlay/internal/portmap"
)

// addresses are the router's own, as the world beyond a NAT knows them.
type addresses struct {
	mu      sync.Mutex
	seen    [2]netip.AddrPort // by members, over IPv4 and IPv6
	mapping portmap.Mapping
}

func family(addr netip.Addr) int {
	if addr.Is6() {
		return 1
	}
	return 0
}

// see reports whether the address has changed.
func (a *addresses) see(addr netip.AddrPort) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	known := &a.seen[family(addr.Addr())]
	changed := *known != addr && (distance.Public(addr.Addr()) || !distance.Public(known.Addr()))
	if changed {
		*known = addr
	}
	return changed
}

func (a *addresses) asSeen() [2]netip.AddrPort {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.seen
}

func (a *addresses) mapped() portmap.Mapping {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.mapping
}

func (a *addresses) setMapping(m portmap.Mapping) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.mapping = m
}

// ownAddrs returns where others might reach the router, the likeliest first.
func (n *neighbourhood) ownAddrs() (addrs []netip.AddrPort) {
	seen := n.addresses.asSeen()
	candidates := []netip.AddrPort{n.addresses.mapped().External, seen[0], seen[1]}
	for _, addr := range n.Network.Addrs() {
		candidates = append(candidates, netip.AddrPortFrom(addr, n.port.Number()))
	}
	for _, public := range []bool{true, false} {
		for _, addr := range candidates {
			if meet.Usable(addr) && distance.Public(addr.Addr()) == public && !slices.Contains(addrs, addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// publicAddr returns the address that tells the router's AS, in a peer's family.
// One of its own is believed before what members say.
func (n *neighbourhood) publicAddr(peer netip.Addr) netip.Addr {
	for _, addr := range n.Network.Addrs() {
		if distance.Public(addr) && family(addr) == family(peer) {
			return addr
		}
	}
	return n.addresses.asSeen()[family(peer)].Addr()
}

// Card implements [meet.Host].
func (n *neighbourhood) Card() meet.Card {
	// Private addresses would mean nothing to most, and tell them about the home.
	addrs := slices.DeleteFunc(n.ownAddrs(), func(a netip.AddrPort) bool { return !distance.Public(a.Addr()) })
	return meet.Card{ID: n.id, Name: meet.CleanName(n.config.Load().Name), Run: n.run, Addrs: addrs[:min(len(addrs), meet.MaxAddrs)]}
}

// MayContact implements [meet.Host] and [lookup.Host]. No member can point this
// router at an address that is further inside than the member itself is.
func (n *neighbourhood) MayContact(addr, member netip.AddrPort) bool {
	return meet.Usable(addr) && n.depth(addr.Addr()) <= n.depth(member.Addr())
}

func (n *neighbourhood) depth(addr netip.Addr) int {
	switch place := n.Network.Locate(addr); {
	case place.Own:
		return 3
	case place.Home:
		return 2
	case !distance.Public(addr):
		return 1
	}
	return 0
}

// rendezvous is where a hidden router waits for introductions: it stays in touch
// with the nodes that are closest to this key.
func (n *neighbourhood) rendezvous(addr netip.AddrPort) lookup.Key {
	return lookup.Key(n.secret.Short("rendezvous", []byte(addr.String())))
}

// keepMapped has the gateway forward the port, if the router is behind one.
func (n *neighbourhood) keepMapped(ctx context.Context) {
	var asked portmap.Request
	var due time.Time
	defer n.unmap()
	for ok := true; ok; ok = n.wakeMapper.await(ctx, 5*time.Second) {
		var req portmap.Request
		if gateway, local := n.Network.Gateway(); n.config.Load().MapPort && local.IsPrivate() && gateway.IsValid() {
			req = portmap.Request{Gateway: gateway, Local: netip.AddrPortFrom(local, n.port.Number())}
		}
		if req != asked {
			n.unmap()
			asked, due = req, time.Time{}
		}
		if req == (portmap.Request{}) || time.Now().Before(due) {
			continue
		}
		before := n.addresses.mapped()
		mapping, err := portmap.Map(ctx, req)
		if due = time.Now().Add(max(mapping.Lasts/2, time.Minute)); err != nil {
			mapping, due = portmap.Mapping{}, time.Now().Add(portmap.Lease/2)
		}
		n.addresses.setMapping(mapping)
		if err == nil && mapping.External != before.External {
			n.Log.Info("the gateway forwards the overlay's port", "protocol", mapping.Protocol, "address", mapping.External)
			n.wakeUpkeep.ring()
		}
	}
}

func (n *neighbourhood) unmap() {
	if mapping := n.addresses.mapped(); mapping.Release != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		mapping.Release(ctx)
		n.addresses.setMapping(portmap.Mapping{})
	}
}
