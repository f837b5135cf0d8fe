package intercept

import (
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"rbhorst/agent/internal/network"
)

const webPort = 80

// A rule, or a part of one.
type rule = []expr.Any

// A family is what nftables needs to know of a version of IP.
type family struct {
	network.Family
	suffix              string // of its sets' names
	protocol            byte
	addrType            nftables.SetDatatype
	source, destination uint32 // offsets in the IP header
}

func families() []family {
	return []family{familyOf(network.IPv4), familyOf(network.IPv6)}
}

func familyOf(f network.Family) family {
	if f == network.IPv4 {
		return family{f, "4", unix.NFPROTO_IPV4, nftables.TypeIPAddr, 12, 16}
	}
	return family{f, "6", unix.NFPROTO_IPV6, nftables.TypeIP6Addr, 8, 24}
}

// redirectRules first let go of what is never intercepted, then have one rule
// with a counter for each lane.
func (p plan) redirectRules() []rule {
	leave := rule{&expr.Verdict{Kind: expr.VerdictReturn}}
	rules := []rule{slices.Concat(toRouter(), leave)}
	for _, f := range families() {
		rules = append(rules,
			slices.Concat(f.matches(), f.addressIn(f.destination, "bypass"), leave),
			slices.Concat(f.matches(), f.addressIn(f.source, "exempt"), leave))
	}
	for _, mac := range p.macs {
		rules = append(rules, slices.Concat(fromMAC(mac), leave))
	}
	for _, l := range p.lanes {
		leased := rule{
			&expr.Meta{Key: expr.MetaKeyIIFNAME, Register: 1},
			&expr.Lookup{SourceRegister: 1, SetName: "lease" + familyOf(l.family).suffix},
		}
		rules = append(rules, slices.Concat(opening(webPort), l.matches(), leased, rule{
			&expr.Counter{},
			&expr.Immediate{Register: 1, Data: binaryutil.BigEndian.PutUint16(p.port)},
			&expr.Redir{RegisterProtoMin: 1},
		}))
	}
	return rules
}

func (p plan) arrivalRules() []rule {
	var rules []rule
	for _, l := range p.lanes {
		rules = append(rules, slices.Concat(opening(p.port), l.matches(), rule{&expr.Counter{}}))
	}
	return rules
}

// opening matches the first packet of a TCP connection to a port. One that
// connection tracking picks up half-way must be left to its real server.
func opening(port uint16) rule {
	const fin, syn, rst, ack = 0x01, 0x02, 0x04, 0x10
	return rule{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, equals(unix.IPPROTO_TCP),
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2, DestRegister: 1},
		equals(binaryutil.BigEndian.PutUint16(port)...),
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: 13, Len: 1, DestRegister: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{fin | syn | rst | ack}, Xor: []byte{0}},
		equals(syn),
	}
}

func toRouter() rule {
	return rule{
		&expr.Fib{Register: 1, FlagDADDR: true, ResultADDRTYPE: true},
		equals(binaryutil.NativeEndian.PutUint32(unix.RTN_LOCAL)...),
	}
}

func fromMAC(mac string) rule {
	return rule{
		&expr.Meta{Key: expr.MetaKeyIIFTYPE, Register: 1}, equals(binaryutil.NativeEndian.PutUint16(unix.ARPHRD_ETHER)...),
		&expr.Payload{Base: expr.PayloadBaseLLHeader, Offset: 6, Len: 6, DestRegister: 1}, equals([]byte(mac)...),
	}
}

func (l lane) matches() rule {
	return append(familyOf(l.family).matches(), &expr.Meta{Key: expr.MetaKeyIIFNAME, Register: 1}, equals(deviceKey(l.device)...))
}

func (f family) matches() rule {
	return rule{&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: 1}, equals(f.protocol)}
}

func (f family) addressIn(offset uint32, set string) rule {
	return rule{
		&expr.Payload{Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: f.addrType.Bytes, DestRegister: 1},
		&expr.Lookup{SourceRegister: 1, SetName: set + f.suffix},
	}
}

func equals(data ...byte) *expr.Cmp { return &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: data} }
