package lookup

import (
	"context"
	"net/netip"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	nearest "github.com/anacrolix/dht/v2/k-nearest-nodes"
	"github.com/anacrolix/dht/v2/krpc"
	"github.com/anacrolix/dht/v2/traversal"
	"github.com/anacrolix/dht/v2/types"
)

const (
	// atOnce is high for Kademlia, so that a few dead nodes do not hold up a viewer.
	atOnce = 6
	// maxSteps ends a walk on which a member makes up ever closer nodes.
	maxSteps = 128
)

// A keeper is a node that answered, with what it needs to take our records.
type keeper struct {
	ID    krpc.ID
	addr  netip.AddrPort
	token string
}

// A Provider is a router that is said to hold a title.
type Provider struct {
	Addr netip.AddrPort
	// Via is the node that said so, and may be able to introduce us. It is zero for
	// this node's own records, and Addr for a node that speaks of itself.
	Via netip.AddrPort
}

// Find reports a key's providers as they turn up, from any goroutine and perhaps
// more than once.
func (n *Node) Find(ctx context.Context, key Key, found func(Provider)) {
	for _, addr := range n.records.get(key, netip.Addr{}) {
		found(Provider{Addr: addr})
	}
	n.walk(ctx, key, replicas, found)
}

// Closest returns the nodes that are closest to a key, the closest first.
func (n *Node) Closest(ctx context.Context, key Key) (addrs []netip.AddrPort) {
	for _, k := range n.walk(ctx, key, replicas, nil) {
		addrs = append(addrs, k.addr)
	}
	return addrs
}

// walk returns the nodes that are closest to a key, the closest first.
func (n *Node) walk(ctx context.Context, key Key, count int, found func(Provider)) (keepers []keeper) {
	query := getPeers
	if count > replicas {
		query = findNode // or every reply would name the same few, and the rest be missed
	}
	var asked sync.Map // the library asks an address once for each ID that it is listed under
	var steps atomic.Int32
	op := traversal.Start(traversal.OperationInput{
		Target: key.id(), K: count, Alpha: atOnce,
		NodeFilter: func(node types.AddrMaybeId) bool { return !n.isSilent(addrOf(node.Addr.ToNodeAddr())) },
		DoQuery: func(ctx context.Context, node krpc.NodeAddr) traversal.QueryResult {
			if _, again := asked.LoadOrStore(addrOf(node), nil); again || steps.Add(1) > maxSteps {
				return traversal.QueryResult{}
			}
			return n.step(ctx, node, query, key, found)
		},
	})
	op.AddNodes(types.AddrMaybeIdSliceFromNodeInfoSlice(n.live()))
	// The first report of a stall can be from before it had any nodes. A true one repeats.
	for range 2 {
		select {
		case <-op.Stalled():
		case <-ctx.Done():
		}
	}
	op.Stop()
	<-op.Stopped()
	op.Closest().Range(func(e nearest.Elem) {
		token, _ := e.Data.(string)
		keepers = append(keepers, keeper{e.ID, addrOf(e.Addr.ToNodeAddr()), token})
	})
	sort.Slice(keepers, func(i, j int) bool { return keyOf(keepers[i].ID)^key < keyOf(keepers[j].ID)^key })
	return keepers
}

func (n *Node) step(ctx context.Context, node krpc.NodeAddr, query string, key Key, found func(Provider)) traversal.QueryResult {
	via := addrOf(node)
	r := n.ask(ctx, via, query, krpc.MsgArgs{InfoHash: key.id()})
	if r == nil || r.Token == nil || r.ID == n.id {
		return traversal.QueryResult{}
	}
	for _, value := range r.Values {
		if addr := addrOf(value); found != nil && addr == itself() {
			found(Provider{via, via})
		} else if found != nil && n.host.MayContact(addr, via) {
			found(Provider{addr, via})
		}
	}
	return traversal.QueryResult{
		ResponseFrom: &krpc.NodeInfo{ID: r.ID, Addr: node}, ClosestData: *r.Token,
		Nodes: slices.DeleteFunc(slices.Concat(r.Nodes, []krpc.NodeInfo(r.Nodes6)), func(other krpc.NodeInfo) bool {
			return other.ID == n.id || !n.host.MayContact(addrOf(other.Addr), via)
		}),
	}
}
