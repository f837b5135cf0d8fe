// Package lookup finds the routers that hold a title, with Kademlia.
//
// The library keeps the routing table, matches replies to queries and walks
// towards a key. This package screens what the library reads (wire.go), answers
// for it from records of its own (answer.go, records.go), and announces titles
// by the hundred (announce.go). It knows no address but those that it is given.
package lookup

import (
	"context"
	"errors"
	"math/bits"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anacrolix/dht/v2"
	"github.com/anacrolix/dht/v2/krpc"
	"github.com/anacrolix/log"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const (
	// replicas is how many nodes hold each record.
	replicas = 8

	resendAfter = 400 * time.Millisecond
	sends       = 2
	// A node that has not answered is left out of walks and replies for this long.
	silenceCounts = 5 * time.Minute
	maxSilent     = 512
)

// A Key is a keyed hash of a title, or of an address.
type Key uint64

// A Host is the router that a Node runs on. Its methods must not block.
type Host interface {
	Send(to netip.AddrPort, payload []byte)
	// Hidden routers ask, but are not asked: nobody could reach them.
	Hidden(family netip.Addr) bool
	// MayContact reports whether to send to an address on a member's word.
	MayContact(addr, member netip.AddrPort) bool
	Holds(Key) bool
}

// A Node is safe for concurrent use.
type Node struct {
	id   krpc.ID
	host Host

	table   atomic.Pointer[table]
	ended   atomic.Bool
	silent  *lru.Cache[netip.AddrPort, time.Time]
	records *records
	tokens  tokens
	inbox   chan received
}

// A table is one life of the library's server.
type table struct {
	*dht.Server
	conn *conn
}

// New returns a node that knows nobody.
func New(id [20]byte, host Host) *Node {
	n := &Node{id: id, host: host, records: newRecords(time.Now), tokens: newTokens(), inbox: make(chan received, 256)}
	n.silent, _ = lru.New[netip.AddrPort, time.Time](maxSilent) // fails only for a size below one
	n.table.Store(n.newTable())
	return n
}

func (n *Node) newTable() *table {
	t := &table{conn: newConn(n)}
	t.Server, _ = dht.NewServer(&dht.ServerConfig{ // fails only if it must open a socket
		NodeId: n.id, Conn: t.conn, NoSecurity: true,
		// It never answers, and it must never be left to its public defaults.
		OnQuery:          func(*krpc.Msg, net.Addr) bool { return false },
		StartingNodes:    func() ([]dht.Addr, error) { return nil, nil },
		SendLimiter:      rate.NewLimiter(rate.Inf, 0),
		QueryResendDelay: func() time.Duration { return resendAfter },
		Logger:           log.Default.FilterLevel(log.Critical),
	})
	return t
}

// Run handles packets until ctx ends.
func (n *Node) Run(ctx context.Context) {
	defer func() {
		n.ended.Store(true)
		n.table.Load().Close()
	}()
	for {
		select {
		case <-ctx.Done():
			return
		case packet := <-n.inbox:
			n.handle(packet)
		}
	}
}

// Size returns how many nodes are known and not silent.
func (n *Node) Size() int { return len(n.live()) }

func (n *Node) isSilent(addr netip.AddrPort) bool {
	since, ok := n.silent.Peek(addr)
	return ok && time.Since(since) < silenceCounts
}

func (n *Node) live() []krpc.NodeInfo {
	return slices.DeleteFunc(n.table.Load().Nodes(), func(node krpc.NodeInfo) bool { return n.isSilent(addrOf(node.Addr)) })
}

// Add asks a member to be one of the nodes, and reports whether it answers.
func (n *Node) Add(ctx context.Context, addr netip.AddrPort) bool {
	return n.ask(ctx, addr, ping, krpc.MsgArgs{}) != nil
}

// ask returns a node's answer, or nil.
func (n *Node) ask(ctx context.Context, addr netip.AddrPort, query string, args krpc.MsgArgs) *krpc.Return {
	if ctx.Err() != nil {
		return nil
	}
	result := n.table.Load().Query(ctx, dht.NewAddr(net.UDPAddrFromAddrPort(addr)), query, dht.QueryInput{MsgArgs: args, NumTries: sends})
	if errors.Is(result.Err, dht.TransactionTimeout) {
		n.silent.Add(addr, time.Now())
	}
	return result.Reply.R
}

// Refresh clears the table of nodes that have gone, and looks for others near
// and far. It must not run beside itself.
//
// The library's own upkeep walks the neighbourhood every minute, which a metered
// line would notice, and has no other way to drop a node than a new table.
func (n *Node) Refresh(ctx context.Context) {
	var pinging sync.WaitGroup
	var answeredAs sync.Map // by address, for another router may have it now
	for _, node := range n.table.Load().Nodes() {
		pinging.Go(func() {
			if r := n.ask(ctx, addrOf(node.Addr), ping, krpc.MsgArgs{}); r != nil {
				answeredAs.Store(addrOf(node.Addr), r.ID)
			}
		})
	}
	pinging.Wait()
	live := slices.DeleteFunc(n.live(), func(node krpc.NodeInfo) bool {
		id, answered := answeredAs.Load(addrOf(node.Addr))
		return answered && id != node.ID
	})
	if len(live) > 0 && len(live) < n.table.Load().NumNodes() && ctx.Err() == nil {
		next := n.newTable()
		for _, node := range live {
			_ = next.AddNode(node) // it was in a table of the same shape
		}
		if n.table.Swap(next).Close(); n.ended.Load() {
			next.Close()
		}
	}

	own := keyOf(n.id)
	near := n.walk(ctx, own, 2*replicas, nil)
	if len(near) < 2*replicas {
		return // that was everyone
	}
	for bit := range bits.LeadingZeros64(uint64(own ^ keyOf(near[len(near)-1].ID))) {
		n.walk(ctx, own^1<<(63-bit), replicas, nil)
	}
}
