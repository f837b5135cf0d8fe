package overlay

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sort"
	"strings"
)

// Status is the state of a router's membership.
type Status struct {
	Joined bool   `json:"joined"`
	ID     ID     `json:"id,omitzero"`
	Port   uint16 `json:"port,omitempty"`

	// Addresses are where others might reach the router, the likeliest first.
	Addresses []netip.AddrPort `json:"addresses,omitempty"`
	// Reachable says that a member has reached it unasked. If not, it takes introductions.
	Reachable bool   `json:"reachable"`
	MappedBy  string `json:"mapped_by,omitempty"` // how the gateway was got to forward the port

	Known  int `json:"members_known"`
	Online int `json:"members_online"`
	Titles int `json:"titles_offered"`
	// Nearest are the members whose indexes it keeps, and Cell those with whom it plans the night.
	Nearest int `json:"members_nearest"`
	Cell    int `json:"members_in_cell"`

	Uploaded  int64 `json:"month_uploaded_bytes"`
	UploadCap int64 `json:"month_cap_bytes,omitempty"`
	Capped    bool  `json:"capped"`   // it uploads nothing more this month
	Yielding  bool  `json:"yielding"` // uploads have backed off, for the household is sending

	// Warnings are the ways in which it does less than it could, each with its fix.
	Warnings []string `json:"warnings,omitempty"`
}

// Status sends nothing.
func (o *Overlay) Status() Status {
	n, err := o.joined()
	if err != nil {
		return Status{}
	}
	config := n.config.Load()
	s := Status{
		Joined: true, ID: n.id, Port: n.port.Number(), Addresses: n.ownAddrs(), MappedBy: n.addresses.mapped().Protocol,
		Reachable: !n.Hidden(netip.IPv4Unspecified()) || !n.Hidden(netip.IPv6Unspecified()),
		Known:     len(n.roster.all()), Online: n.roster.online(), Titles: n.catalog.size(),
		Uploaded: n.uploads.ledger.thisMonth(), Capped: n.uploads.capped(), Yielding: n.uploads.yielding(),
		Nearest: len(n.indexed()), Cell: len(n.cellMates()), Warnings: n.troubles.list(),
	}
	if config.UploadCap != NoUploads {
		s.UploadCap = config.UploadCap
	}
	if n.meter.Refused() {
		s.Warnings = append(s.Warnings, "traceroutes are not permitted, so only neighbours on the same link or in 'list peer' "+
			"are used: run rbhorst as root, or with CAP_NET_RAW")
	}
	if source := config.Database; source != "" && !strings.Contains(source, "://") {
		if err := n.database.Check(); err != nil {
			s.Warnings = append(s.Warnings, fmt.Sprintf("the IP-to-AS database %s cannot be used (%v): name an MMDB file in 'option as_database'", source, withoutPath(err)))
		}
	}
	return s
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Entrances returns addresses for an invite: this router's, and those of a few
// members that can be reached, for when this one cannot.
func (o *Overlay) Entrances() (own, others []netip.AddrPort) {
	n, err := o.joined()
	if err != nil {
		return nil, nil
	}
	for _, m := range n.roster.all() {
		if a := n.roster.about(m); a.online() && !a.Hidden && n.Admits(m.id) {
			others = append(others, a.Addrs[0])
		}
	}
	sort.Slice(others, func(i, j int) bool { return others[i].Compare(others[j]) < 0 })
	return n.ownAddrs(), others[:min(len(others), 2)]
}
