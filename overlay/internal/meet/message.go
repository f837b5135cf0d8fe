package meet

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"rbhorst/overlay/internal/keys"
)

// What fits a card.
const (
	MaxAddrs = 6
	MaxName  = 32 // in characters
)

// A Card is what a router says about itself. Any member could forge one: only a
// QUIC connection proves an ID.
type Card struct {
	ID    keys.ID          `json:"id"`
	Name  string           `json:"name,omitempty"`
	Run   uint32           `json:"run"` // changes when it restarts
	Addrs []netip.AddrPort `json:"addrs,omitempty"`
	// Hidden routers hear only from addresses that they have sent to. It is said
	// of the family that the card travels in.
	Hidden bool `json:"hidden,omitempty"`
}

type verb string

const (
	hello     verb = "hello"     // answered by a welcome, and by a probe if it asks for one
	welcome   verb = "welcome"   // Addr is where the hello came from
	probe     verb = "probe"     // from another port
	introduce verb = "introduce" // asks that Addr be told that the sender wants it
	wanted    verb = "wanted"    // asks for a welcome to Addr, whose card this is
)

type message struct {
	Verb    verb           `json:"verb"`
	Token   uint32         `json:"token"` // of the hello or introduce that it all began with
	Card    Card           `json:"card"`
	Addr    netip.AddrPort `json:"addr,omitzero"`
	ProbeMe bool           `json:"probe_me,omitempty"`
}

func (m message) encode() []byte {
	text, _ := json.Marshal(m) // it holds nothing that can fail
	return text
}

func decode(payload []byte) (m message, ok bool) {
	if json.Unmarshal(payload, &m) != nil {
		return m, false
	}
	m.Card.Name = CleanName(m.Card.Name)
	m.Card.Addrs = slices.DeleteFunc(m.Card.Addrs[:min(len(m.Card.Addrs), MaxAddrs)], func(a netip.AddrPort) bool { return !Usable(a) })
	return m, Usable(m.Addr) || m.Addr == netip.AddrPort{} && (m.Verb == hello || m.Verb == probe)
}

// Usable reports whether an address from another router means the same here, and
// names one machine.
func Usable(a netip.AddrPort) bool {
	addr := a.Addr()
	return a.Port() != 0 && addr.Zone() == "" && !addr.Is4In6() && (addr.IsGlobalUnicast() || addr.IsLoopback() || addr.Is4() && addr.IsLinkLocalUnicast())
}

// CleanName returns a name that is safe to print, and fits a card.
func CleanName(name string) string {
	kept := slices.DeleteFunc([]rune(name), func(r rune) bool { return !unicode.IsPrint(r) })
	return strings.TrimSpace(string(kept[:min(len(kept), MaxName)]))
}
