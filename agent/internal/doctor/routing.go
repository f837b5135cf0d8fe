package doctor

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/intercept"
	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/nft"
	"rbhorst/agent/internal/wifi/fence"
)

// Intercepted traffic leaves as the router's own. The warnings here are about
// what the owner has set up for forwarded traffic, which it would go past.

func (e *exam) checkInterception() {
	if len(e.config.Intercept.Devices) == 0 {
		return
	}
	if err := intercept.Check(); err != nil {
		e.note(Problem, "kernel", err.Error())
		return
	}
	e.note(OK, "kernel", "nftables with NAT")
	net, err := network.Read()
	if err != nil {
		e.note(Problem, "intercept", err.Error()+": run doctor again")
		return
	}
	for _, name := range e.config.Intercept.Devices {
		e.checkDevice(name, net)
	}
	e.checkUplinks(net)
	e.checkPolicyRouting()
	e.checkForwardingRules()
	e.checkInputRules()
}

func (e *exam) checkDevice(name string, net network.Snapshot) {
	problem := intercept.Obstacle(name, net)
	if problem == "" && e.status != nil {
		for _, d := range e.status.Intercept.Devices {
			if d.Name == name {
				problem = d.Problem
			}
		}
	}
	switch d, exists := net.Device(name); {
	case !exists && len(e.config.Intercept.Devices) > 1:
		e.note(Warning, "intercept", name+": "+problem) // a tunnel, say, comes and goes
	case problem != "":
		e.note(Problem, "intercept", name+": "+problem)
	case d.Uplink():
		e.note(Warning, "intercept", name+" leads to the internet: list the device that faces the home instead")
	default:
		e.note(OK, "intercept", name)
	}
}

func (e *exam) checkUplinks(net network.Snapshot) {
	wans := map[network.Family][]string{}
	for _, d := range net {
		if !d.Uplink() {
			continue
		}
		if d.Kind == "wireguard" || d.Kind == "tuntap" {
			e.note(Warning, "routing", "the router's own traffic goes through the VPN "+d.Name+
				", and intercepted traffic with it: add 'list exempt' for any device that must not use it")
			continue
		}
		for _, route := range d.Routes {
			if f := network.FamilyOf(route.Addr()); route.Bits() == 0 && !slices.Contains(wans[f], d.Name) {
				wans[f] = append(wans[f], d.Name)
			}
		}
	}
	for _, family := range []network.Family{network.IPv4, network.IPv6} {
		if len(wans[family]) > 1 {
			e.note(Warning, "routing", "there are several uplinks ("+strings.Join(wans[family], ", ")+
				"), and intercepted traffic takes the router's own: add 'list exempt' for devices that must use another")
			return
		}
	}
}

func (e *exam) checkPolicyRouting() {
	rules, _ := netlink.RuleList(netlink.FAMILY_ALL) // a kernel that cannot list them has none
	var tables []string
	for _, r := range rules {
		standard := r.Table == unix.RT_TABLE_LOCAL || r.Table == unix.RT_TABLE_MAIN || r.Table == unix.RT_TABLE_DEFAULT
		// Table 0 is an action, such as OpenWrt's own "unreachable" for IPv6.
		if table := fmt.Sprint(r.Table); !standard && r.Table != 0 && r.Table != fence.RoutingTable && !slices.Contains(tables, table) {
			tables = append(tables, table)
		}
	}
	if tables != nil {
		e.note(Warning, "routing", "policy rules send some traffic to table "+strings.Join(tables, ", ")+
			", as VPN and multi-WAN set-ups do, and intercepted traffic ignores rules about its device: add 'list exempt' for those devices")
	}
}

// checkForwardingRules looks for rules that refuse particular traffic. The
// catch-all refusals of every firewall match no address and no port.
func (e *exam) checkForwardingRules() {
	conn := nft.Connect()
	chains, _ := conn.ListChains() // intercept.Check has just listed the tables
	var found []string
	for _, chain := range chains {
		if chain.Hooknum != nil && *chain.Hooknum == *nftables.ChainHookForward && chain.Table.Family != nftables.TableFamilyBridge {
			walk := ruleWalk{conn: conn, table: chain.Table, seen: map[visit]bool{}}
			if name := walk.find(visit{chain: chain.Name}); name != "" {
				found = append(found, chain.Table.Name+" "+name)
			}
		}
	}
	if found != nil {
		e.note(Warning, "firewall", "forwarding rules refuse some traffic (chain "+strings.Join(found, ", ")+
			"), and do not hold for intercepted port 80: add 'list exempt' for the devices and 'list bypass' for the addresses that they block")
	}
}

func (e *exam) checkInputRules() {
	port := binary.BigEndian.AppendUint16(nil, e.config.Intercept.Port)
	for _, chain := range strictChains(nftables.ChainHookInput, func(value []byte) bool {
		return bytes.Equal(value, port) || slices.Contains(e.config.Intercept.Devices, string(bytes.TrimRight(value, "\x00")))
	}) {
		e.note(Warning, "firewall", fmt.Sprintf("chain %s drops what it does not accept: make sure that it accepts TCP to port %d from %s",
			chain, e.config.Intercept.Port, strings.Join(e.config.Intercept.Devices, ", ")))
	}
}

// strictChains names those that drop by default, and compare with no value that is ours.
// firewall4 is told what to accept.
func strictChains(hook *nftables.ChainHook, ours func(value []byte) bool) (names []string) {
	conn := nft.Connect()
	opens := func(x expr.Any) bool {
		compare, ok := x.(*expr.Cmp)
		return ok && ours(compare.Data)
	}
	chains, _ := conn.ListChains() // as above
	for _, chain := range chains {
		if chain.Hooknum == nil || *chain.Hooknum != *hook || chain.Table.Name == "fw4" || chain.Policy == nil || *chain.Policy != nftables.ChainPolicyDrop {
			continue
		}
		rules, _ := conn.GetRules(chain.Table, chain)
		if !slices.ContainsFunc(rules, func(r *nftables.Rule) bool { return slices.ContainsFunc(r.Exprs, opens) }) {
			names = append(names, chain.Table.Name+" "+chain.Name)
		}
	}
	return names
}

// A visit is a chain, and whether the way there has singled out some traffic.
type visit struct {
	chain      string
	particular bool
}

type ruleWalk struct {
	conn  *nftables.Conn
	table *nftables.Table
	seen  map[visit]bool
}

// find returns the chain that singles out the first refused traffic, or "".
func (w ruleWalk) find(v visit) string {
	if w.seen[v] || strings.HasPrefix(w.table.Name, "rbhorst") || strings.Contains(v.chain, "_rbh_") { // our own tables and zones
		return ""
	}
	w.seen[v] = true
	rules, _ := w.conn.GetRules(w.table, &nftables.Chain{Name: v.chain}) // one that cannot be read tells nothing
	for _, rule := range rules {
		particular := v.particular
		for _, e := range rule.Exprs {
			switch e := e.(type) {
			case *expr.Payload:
				particular = true
			case *expr.Reject:
				if particular {
					return v.chain
				}
			case *expr.Verdict:
				if e.Kind == expr.VerdictDrop && particular {
					return v.chain
				}
				if e.Chain == "" {
					continue
				}
				if name := w.find(visit{e.Chain, particular}); name != "" && particular {
					return v.chain
				} else if name != "" {
					return name
				}
			}
		}
	}
	return ""
}
