package cache

import (
	"context"
	"crypto/sha256"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/store"
)

// A Name is a hash of a URL. Whoever knows it may ask neighbours for the file.
type Name = store.ID

// A Version is a hash of a URL and of what tells its contents apart.
type Version [sha256.Size]byte

// A Signer is a router's Ed25519 key.
type Signer = store.Signer

// A Span is the bytes from Start up to, but not including, End.
type Span = byterange.Span

// A Neighbourhood is the other routers, as the cache sees them. Only Find and Ban may
// block. It hears of public files alone.
type Neighbourhood interface {
	// Find reports each near router that holds some of a file, from any goroutine,
	// and returns when there are no more. The zero Version asks for any.
	Find(ctx context.Context, name Name, version Version, found func(Offer))
	// Announce says that the cache has a block of a file to offer.
	Announce(Name)
	// Viewed says that a device was sent part of a file whose URL may be published.
	Viewed(url string, sent, size int64)

	// Standing says what a signer's word is worth.
	Standing(Signer) Standing
	// Ban reports a router that was caught. The reason names no URL.
	Ban(router Signer, reason string)
}

// A Standing is how far a router is believed.
type Standing int

// The standings.
const (
	Banned  Standing = iota
	Checked          // believed while the origin can contradict it
	Trusted
)

// A Holding is what a router has of a file.
type Holding struct {
	Version Version
	Blocks  []Span // runs of whole blocks

	// A fresh copy describes itself to a router that cannot reach the origin.
	Description *Description
}

func (h *Holding) has(span Span) bool {
	return slices.ContainsFunc(h.Blocks, func(run Span) bool { return run.Start <= span.Start && span.End <= run.End })
}

// A Description stands in for the head of the origin's reply.
type Description struct {
	Length        int64
	Validator     string
	Header        http.Header
	Age, Lifetime time.Duration
}

// An Offer is a neighbour's Holding, and the way to it.
type Offer struct {
	Holding
	Router Signer

	// Only the lowest Tier that has a block is asked for it, the lowest Cost first.
	Tier int
	Cost time.Duration
	// OwnLink says that its bytes do not cross the home's line.
	OwnLink bool

	// Get returns what the neighbour's [Cache.Send] does.
	Get func(ctx context.Context, span Span) (io.ReadCloser, error)
}

// NameOf returns the Name of a URL, or false if it is not a web address.
func NameOf(location string) (Name, bool) {
	u, err := url.Parse(location)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" {
		return Name{}, false
	}
	k, ok := newKey(u.Scheme, u.Host, u.RequestURI(), nil)
	return k.id(), ok
}

// shares reports whether an object may be spoken of to neighbours.
func (c *Config) shares(o *store.Object) bool {
	e := o.Entry()
	return e.Public() && e.Wanted(c.SharedTypes) && o.ID() == store.IDOf(e.URL) && !c.ruleForURL(e.URL).NeverShare
}

// Publishes reports whether the owner lets a URL be listed as watched.
func (c *Cache) Publishes(location string) bool {
	rule := c.config.Load().ruleForURL(location)
	return rule.Publish && !rule.NeverShare
}

func (c *Config) ruleForURL(location string) HostRule {
	scheme, rest, _ := strings.Cut(location, "://")
	authority, _, _ := strings.Cut(rest, "/")
	host, _, _ := splitAuthority(scheme, authority)
	return ruleFor(host, c.Hosts)
}

func (c *Cache) announce(o *store.Object) {
	if m := c.swarms.current(); m != nil && c.config.Load().shares(o) && o.WholeBlocks(1) != nil {
		m.Announce(o.ID())
	}
}

func (v *viewer) noteView(sent int64) {
	if m, e := v.cache.swarms.current(), v.object.Entry(); m != nil && !v.fetching && v.cache.Publishes(e.URL) && v.config.shares(v.object) {
		m.Viewed(e.URL, sent, e.Length)
	}
}
