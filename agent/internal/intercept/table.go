package intercept

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/network"
)

const (
	leaseTime = 3 * time.Second

	redirectChain = "redirect_web"
	arrivalChain  = "count_arrivals"
	// After the owner's port forwards (-100), which then win.
	redirectPriority = -99
	// After every filter, so that it counts only what the firewall lets in.
	arrivalPriority = 1000

	elementsPerMessage = 256
	netlinkTimeout     = 2 * time.Second
)

var errTampered = errors.New("the rules have been changed")

// A tally counts a lane's new connections at both sides of the input firewall.
type tally struct{ redirected, arrived uint64 }

// A firewall holds the table. Each call is one transaction and may be repeated.
type firewall interface {
	install(plan) error
	// lease starts the redirect for these lanes, for leaseTime, and ends it for
	// the others.
	lease(plan, []lane) error
	// inspect returns a tally for each of the plan's lanes, or fails if the
	// table is not as installed.
	inspect(plan) ([]tally, error)
	remove(plan) error
}

// kernel is the real firewall.
type kernel struct{}

func connect() *nftables.Conn {
	// Only a lasting connection can fail to open. This one dials for each use.
	conn, _ := nftables.New(nftables.WithSockOptions(func(c *netlink.Conn) error {
		_ = c.SetReadBuffer(1 << 20) // every rule is echoed; the default is enough for most
		return c.SetDeadline(time.Now().Add(netlinkTimeout))
	}))
	return conn
}

func (p plan) nftTable() *nftables.Table {
	return &nftables.Table{Family: nftables.TableFamilyINet, Name: p.table}
}

func (kernel) remove(p plan) error {
	conn := connect()
	conn.DelTable(conn.AddTable(p.nftTable())) // adding first makes deleting safe
	return conn.Flush()
}

func (kernel) install(p plan) error {
	conn, table := connect(), p.nftTable()
	conn.DelTable(conn.AddTable(table))
	conn.AddTable(table)
	for _, f := range families() {
		err := errors.Join(
			conn.AddSet(leaseSet(table, f), nil),
			addRanges(conn, &nftables.Set{Table: table, Name: "bypass" + f.suffix, KeyType: f.addrType}, f, p.destinations),
			addRanges(conn, &nftables.Set{Table: table, Name: "exempt" + f.suffix, KeyType: f.addrType}, f, p.sources),
		)
		if err != nil {
			return err
		}
	}

	redirect := conn.AddChain(&nftables.Chain{
		Table: table, Name: redirectChain, Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityRef(redirectPriority),
	})
	for _, rule := range p.redirectRules() {
		conn.AddRule(&nftables.Rule{Table: table, Chain: redirect, Exprs: rule})
	}
	arrival := conn.AddChain(&nftables.Chain{
		Table: table, Name: arrivalChain, Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityRef(arrivalPriority),
	})
	for _, rule := range p.arrivalRules() {
		conn.AddRule(&nftables.Rule{Table: table, Chain: arrival, Exprs: rule})
	}
	return conn.Flush()
}

func leaseSet(table *nftables.Table, f family) *nftables.Set {
	return &nftables.Set{
		Table: table, Name: "lease" + f.suffix, KeyType: nftables.TypeIFName, KeyByteOrder: binaryutil.NativeEndian, HasTimeout: true,
	}
}

func addRanges(conn *nftables.Conn, set *nftables.Set, f family, prefixes []netip.Prefix) error {
	var elements []nftables.SetElement
	for _, p := range prefixes {
		if network.FamilyOf(p.Addr()) != f.Family {
			continue
		}
		elements = append(elements, nftables.SetElement{Key: p.Addr().AsSlice()})
		if after := lastOf(p).Next(); after.IsValid() {
			elements = append(elements, nftables.SetElement{Key: after.AsSlice(), IntervalEnd: true})
		}
	}
	set.Interval = true
	err := conn.AddSet(set, nil)
	for some := range slices.Chunk(elements, elementsPerMessage) {
		err = errors.Join(err, conn.SetAddElements(set, some))
	}
	return err
}

func lastOf(p netip.Prefix) netip.Addr {
	raw := p.Addr().AsSlice()
	for bit := p.Bits(); bit < len(raw)*8; bit++ {
		raw[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(raw)
	return last
}

func (kernel) lease(p plan, lanes []lane) error {
	conn := connect()
	for _, f := range families() {
		var elements []nftables.SetElement
		for _, l := range lanes {
			if l.family == f.Family {
				elements = append(elements, nftables.SetElement{Key: deviceKey(l.device), Timeout: leaseTime})
			}
		}
		// Before Linux 6.12, adding an element again does not renew it.
		set := leaseSet(p.nftTable(), f)
		conn.FlushSet(set)
		if len(elements) > 0 {
			if err := conn.SetAddElements(set, elements); err != nil {
				return err
			}
		}
	}
	return conn.Flush()
}

func (kernel) inspect(p plan) ([]tally, error) {
	// In this order, a connection under way is never counted as lost.
	redirected, err := readCounters(p, redirectChain, len(p.redirectRules()))
	if err != nil {
		return nil, err
	}
	arrived, err := readCounters(p, arrivalChain, len(p.arrivalRules()))
	if err != nil {
		return nil, err
	}
	tallies := make([]tally, len(p.lanes))
	for i := range tallies {
		tallies[i] = tally{redirected[i], arrived[i]}
	}
	return tallies, nil
}

func readCounters(p plan, chain string, ruleCount int) ([]uint64, error) {
	rules, err := connect().GetRules(p.nftTable(), &nftables.Chain{Name: chain})
	if err != nil {
		return nil, err
	}
	var packets []uint64
	for _, rule := range rules {
		for _, e := range rule.Exprs {
			if counter, ok := e.(*expr.Counter); ok {
				packets = append(packets, counter.Packets)
			}
		}
	}
	if len(rules) != ruleCount || len(packets) != len(p.lanes) {
		return nil, errTampered
	}
	return packets, nil
}

func deviceKey(name string) []byte {
	key := make([]byte, unix.IFNAMSIZ)
	copy(key, name)
	return key
}
