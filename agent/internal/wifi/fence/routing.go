package fence

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/wifi/plan"
)

const (
	// Before the rules of mwan3, pbr and netifd. Room is left below, because a rule that is
	// added without a priority goes before the first.
	allowPriority  = 100
	forbidPriority = 101

	// RoutingTable holds the home's ranges as prohibited routes.
	RoutingTable = 4747

	ourProtocol = 147 // tells our rules from others'
)

func (l Layout) keepRouting(moved bool) error {
	if moved {
		forbidden := slices.DeleteFunc(slices.Clone(l.inside), func(p netip.Prefix) bool { return p.Addr().Is6() && !l.ipv6 })
		if err := setRoutes(forbidden); err != nil {
			return err
		}
	}
	return setRules(l.rules())
}

func (l Layout) rules() (rules []netlink.Rule) {
	families := []int{unix.AF_INET}
	if l.ipv6 {
		families = append(families, unix.AF_INET6)
	}
	for _, family := range families {
		strangers, friends := prohibit(family), prohibit(family)
		strangers.IifName = plan.Welcome.Bridge()
		friends.IifName, friends.Type, friends.Table = plan.Friends.Bridge(), unix.FR_ACT_TO_TBL, RoutingTable
		rules = append(rules, strangers, friends)
	}
	return slices.Concat(rules,
		l.answering(plan.Welcome, l.welcome, l.ports.Page, l.ports.Pass),
		l.answering(plan.Friends, l.friends, l.ports.Page, l.ports.DNS, l.ports.Intercept))
}

// answering lets TCP from the router reach a side from some ports only. No rule comes early
// enough to keep packets from the router itself, but a service that cannot answer is shut.
func (l Layout) answering(side plan.Side, links []netip.Prefix, ports ...uint16) (rules []netlink.Rule) {
	var towards []netlink.Rule
	for _, link := range links {
		r := prohibit(unix.AF_INET)
		if r.Dst = network.IPNet(link); link.Addr().Is6() {
			r.Family = unix.AF_INET6
		}
		towards = append(towards, r)
	}
	linkLocal := prohibit(unix.AF_INET6)
	linkLocal.OifName = side.Bridge()
	for _, r := range append(towards, linkLocal) {
		if r.Family == unix.AF_INET6 && !l.ipv6 {
			continue
		}
		r.IifName, r.IPProto = "lo", tcp
		rules = append(rules, r)
		r.Priority, r.Type, r.Table = allowPriority, unix.FR_ACT_TO_TBL, unix.RT_TABLE_MAIN
		for _, port := range ports {
			if r.Sport = netlink.NewRulePortRange(port, port); port != 0 {
				rules = append(rules, r)
			}
		}
	}
	return rules
}

func prohibit(family int) netlink.Rule {
	r := netlink.NewRule()
	r.Family, r.Priority, r.Type, r.Protocol = family, forbidPriority, unix.FR_ACT_PROHIBIT, ourProtocol
	return *r
}

// setRules adds before it deletes, so that there is never a gap.
func setRules(wanted []netlink.Rule) error {
	present, err := netlink.RuleList(netlink.FAMILY_ALL)
	if err != nil {
		return err
	}
	present = slices.DeleteFunc(present, func(r netlink.Rule) bool { return r.Protocol != ourProtocol })
	among := func(rules []netlink.Rule, r netlink.Rule) bool {
		name := describe(r)
		return slices.ContainsFunc(rules, func(other netlink.Rule) bool { return describe(other) == name })
	}
	for _, r := range wanted {
		if !among(present, r) {
			err = errors.Join(err, netlink.RuleAdd(&r))
		}
	}
	for _, r := range present {
		if !among(wanted, r) {
			err = errors.Join(err, netlink.RuleDel(&r))
		}
	}
	return err
}

func describe(r netlink.Rule) string {
	return fmt.Sprint(r.Family, r.Priority, r.Table, r.IifName, " ", r.OifName, r.Dst, r.Sport)
}

func setRoutes(forbidden []netip.Prefix) error {
	present, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: RoutingTable}, netlink.RT_FILTER_TABLE)
	for _, p := range forbidden {
		err = errors.Join(err, netlink.RouteReplace(&netlink.Route{Table: RoutingTable, Type: unix.RTN_PROHIBIT, Dst: network.IPNet(p)}))
	}
	for _, route := range present {
		if route.Type == unix.RTN_PROHIBIT && route.Dst != nil && !slices.Contains(forbidden, network.PrefixOf(route.Dst)) {
			err = errors.Join(err, netlink.RouteDel(&route))
		}
	}
	return err
}
