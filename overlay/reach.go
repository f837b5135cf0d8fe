package overlay

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"rbhorst/overlay/internal/distance"
	"rbhorst/overlay/internal/meet"
	"rbhorst/overlay/internal/port"
	"rbhorst/overlay/policy"
)

// rendezvousAfter is how long the introducer at hand is given, before a walk looks
// for the ones that a hidden router chose.
const rendezvousAfter = 100 * time.Millisecond

var errBanned = errors.New("that router is banned")

// reach returns the member at an address, ready to be dialled. Unless the address
// is known to be open, it takes an introduction, by the members that arrive on via
// or by those that it looks for.
func (n *neighbourhood) reach(ctx context.Context, addr netip.AddrPort, open bool, via chan netip.AddrPort) (neighbour, error) {
	m, fresh := n.roster.at(addr)
	if m != nil && !n.Admits(m.id) {
		return neighbour{}, errBanned
	}
	if fresh {
		return n.bestWay(m, addr), nil
	}
	return n.greet(ctx, addr, open, via)
}

func (n *neighbourhood) greet(ctx context.Context, addr netip.AddrPort, open bool, via chan netip.AddrPort) (_ neighbour, err error) {
	var c meet.Contact
	m, _ := n.roster.at(addr)
	if open || m != nil && !n.roster.about(m).Hidden || n.Network.Locate(addr.Addr()).OnLink {
		c, err = n.greeter.Greet(ctx, addr)
	} else {
		c, err = n.reachHidden(ctx, addr, via)
	}
	if m = n.roster.get(c.ID); err != nil || m == nil {
		return neighbour{}, meet.ErrSilent
	}
	return n.bestWay(m, c.Addr), nil
}

// reachAgain greets a known member, at any of its addresses, whenever it last spoke.
func (n *neighbourhood) reachAgain(ctx context.Context, id ID) (neighbour, error) {
	m := n.roster.get(id)
	switch {
	case !n.Admits(id):
		return neighbour{}, errBanned
	case m == nil:
		return neighbour{}, meet.ErrSilent
	}
	ctx, answered := context.WithCancel(ctx)
	defer answered()
	addrs := n.roster.about(m).Addrs
	reached := make(chan neighbour, len(addrs))
	var greeting sync.WaitGroup
	for _, addr := range addrs {
		greeting.Go(func() {
			_, fresh := n.roster.at(addr)
			if to, err := n.greet(ctx, addr, fresh, make(chan netip.AddrPort)); err == nil && to.id == id {
				reached <- to
				answered()
			}
		})
	}
	if greeting.Wait(); len(reached) == 0 {
		n.roster.lost(m)
		return neighbour{}, meet.ErrSilent
	}
	return <-reached, nil
}

func (n *neighbourhood) reachHidden(ctx context.Context, addr netip.AddrPort, via chan netip.AddrPort) (meet.Contact, error) {
	var looking sync.WaitGroup
	defer looking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	introduced := len(via) > 0
	looking.Go(func() {
		if introduced && !sleep(ctx, rendezvousAfter) {
			return
		}
		for _, introducer := range n.introducersOf(ctx, addr) {
			select {
			case via <- introducer:
			case <-ctx.Done():
			}
		}
	})
	return n.greeter.Reach(ctx, addr, via)
}

// bestWay prefers a connection that is open, then the radio or another link of the cell's,
// and then any link that the member is on.
func (n *neighbourhood) bestWay(m *member, reached netip.AddrPort) neighbour {
	if conn := m.client.open(); conn != nil {
		return neighbour{m, port.AddrOf(conn.RemoteAddr())}
	}
	best, rank := reached, 0
	for _, addr := range n.roster.answering(m) {
		place := n.Network.Locate(addr.Addr())
		if r := slices.Index([]bool{place.OnLink, place.Cell, place.Radio, false}, false); r > rank {
			best, rank = addr, r
		}
	}
	return neighbour{m, best}
}

func (n *neighbourhood) distanceTo(to neighbour) distance.Distance {
	addr, config := to.addr.Addr(), n.config.Load()
	if place := n.Network.Locate(addr); place.Radio {
		return distance.Distance{Tier: policy.Radio}
	} else if place.OnLink {
		return distance.Distance{Tier: policy.SameLink}
	}
	d := n.meter.Measure(n.ctx, n.publicAddr(addr), addr, config.PreferAS)
	if d.Tier == policy.Unknown && n.isNamed(n.roster.about(to.member)) {
		d.Tier = policy.Named
	}
	return d
}

// isNamed reports whether the owner has listed a member as a peer.
func (n *neighbourhood) isNamed(a about) bool {
	return slices.ContainsFunc(n.config.Load().Peers, func(peer string) bool {
		addr, _ := netip.ParseAddrPort(peer)
		return peer == a.namedAs || slices.Contains(a.Addrs, addr)
	})
}
