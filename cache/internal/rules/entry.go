// Package rules decides what a shared cache may store and when it may use it:
// RFC 9111, made stricter where a household's privacy needs that. It is pure:
// no I/O, and the time is always a parameter.
package rules

import (
	"net/http"
	"net/netip"
	"time"
)

// An Entry describes one version of a stored reply. Entries are shared between
// goroutines, so a change is made to a copy.
type Entry struct {
	// URL and Header may hold any bytes, which JSON cannot; the store writes
	// them beside the other fields.
	URL    string      `json:"-"`
	Header http.Header `json:"-"`

	Status int   `json:"status"` // 200 also for an entry made of 206 replies
	Length int64 `json:"length"` // -1 until a reply of unknown length has ended

	// Validator is the strong ETag or date under which bytes from different
	// replies may be joined. Without one, the entry is made of a single reply.
	Validator string `json:"validator,omitempty"`

	Received   time.Time     `json:"received"`
	InitialAge time.Duration `json:"initial_age"`
	Lifetime   time.Duration `json:"lifetime"`

	// Variant is a digest of the request headers that Vary names.
	Variant string `json:"variant,omitempty"`
	// Family is part of the key of this URL's other variants, so that
	// replacing or invalidating this entry cuts them off too.
	Family string `json:"family,omitempty"`

	// From is the address that sent the reply.
	From netip.Addr `json:"from,omitzero"`
	// Unconfirmed entries came from an address that the router's DNS does not
	// give for the host. They answer for that address alone.
	Unconfirmed bool `json:"unconfirmed,omitempty"`
	// Internal entries came from a private address or the router's own.
	Internal bool `json:"internal,omitempty"`
	// Gated entries are served only after the origin accepts the request.
	Gated bool `json:"gated,omitempty"`
	// Live entries are playlists that are not known to be finished.
	Live bool `json:"live,omitempty"`
	// Invalid entries have been put in doubt by a write or a refusal.
	Invalid bool `json:"invalid,omitempty"`
	// Unframed entries ended with their connection, so they may be cut short.
	// They are never revalidated: that would keep the damage for good.
	Unframed bool `json:"unframed,omitempty"`

	// Disputed entries failed the origin's digest with neighbours' bytes in them,
	// and come from the origin alone.
	Disputed bool `json:"disputed,omitempty"`
	// Rescued entries have had only a neighbour's word since the origin was down.
	Rescued bool `json:"rescued,omitempty"`

	// Alias is the URL whose redirects led a fetch here.
	Alias string `json:"alias,omitempty"`
	// Fetched entries were stored with no device asking.
	Fetched bool `json:"fetched,omitempty"`

	// Playlist entries are finished HLS or DASH manifests.
	Playlist bool `json:"playlist,omitempty"`
	// Part is set for a file that belongs to a title, and Title for that title's head.
	Part  Part   `json:"part,omitzero"`
	Title *Title `json:"title,omitempty"`
}

// SameVersion reports whether bytes of e and other may be joined.
func (e *Entry) SameVersion(other *Entry) bool {
	return e.Validator != "" && e.Validator == other.Validator &&
		e.Length >= 0 && e.Length == other.Length &&
		e.Status == other.Status &&
		e.Header.Get("Content-Encoding") == other.Header.Get("Content-Encoding")
}

// Joinable reports whether missing bytes can be fetched by a further request.
func (e *Entry) Joinable() bool {
	return e.Validator != "" && e.Length >= 0 && e.Status == http.StatusOK
}
