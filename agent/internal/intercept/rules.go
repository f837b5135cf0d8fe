package intercept

import (
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/nft"
)

const webPort = 80

// redirectRules first let go of what is never intercepted, then have one rule
// with a counter for each lane.
func (p plan) redirectRules() []nft.Rule {
	leave := nft.Verdict(expr.VerdictReturn)
	rules := []nft.Rule{slices.Concat(nft.ToRouter(), leave)}
	for _, f := range nft.Families() {
		rules = append(rules, slices.Concat(f.DestinationIn("bypass"), leave), slices.Concat(f.SourceIn("exempt"), leave))
	}
	for _, mac := range p.macs {
		rules = append(rules, slices.Concat(nft.FromMAC([]byte(mac)), leave))
	}
	for _, l := range p.lanes {
		leased := leaseOf(nft.FamilyOf(l.family)).Holds(expr.MetaKeyIIFNAME)
		rules = append(rules, slices.Concat(opening(webPort), l.matches(), leased, nft.Rule{&expr.Counter{}}, nft.Redirect(p.port)))
	}
	return rules
}

func (p plan) arrivalRules() []nft.Rule {
	var rules []nft.Rule
	for _, l := range p.lanes {
		rules = append(rules, slices.Concat(opening(p.port), l.matches(), nft.Rule{&expr.Counter{}}))
	}
	return rules
}

// opening matches the first packet of a TCP connection to a port. One that
// connection tracking picks up half-way must be left to its real server.
func opening(port uint16) nft.Rule {
	const fin, syn, rst, ack = 0x01, 0x02, 0x04, 0x10
	return append(nft.ToPort(unix.IPPROTO_TCP, port),
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: 13, Len: 1, DestRegister: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{fin | syn | rst | ack}, Xor: []byte{0}},
		nft.Equals(syn))
}

func (l lane) matches() nft.Rule {
	return append(nft.FamilyOf(l.family).Matches(), nft.From(l.device)...)
}

func leaseOf(f nft.Family) nft.Lease { return nft.Lease("lease" + f.Suffix) }
