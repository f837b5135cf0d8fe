package cache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/rules"
	"rbhorst/cache/internal/store"
)

// A Name is a hash of a URL. Whoever knows it may ask neighbours for the file.
type Name = store.ID

// A File is how neighbours speak of a file: by its own Name, or for part of a stream,
// by the stream's Name and a tag.
type File struct {
	Title Name
	Part  uint64 // the start of the part's own Name; zero for the Title itself
}

func tagOf(name Name) uint64 { return binary.BigEndian.Uint64(name[:]) }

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
	Find(ctx context.Context, file File, version Version, found func(Offer))
	// Announce says that the cache has a block of a title to offer.
	Announce(Name)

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
	Parts   int    // if the file is a stream's manifest, how many files of that stream it has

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
	k, ok := keyOf(location, nil)
	return k.id(), ok
}

// shares reports whether an object may be spoken of to neighbours.
func (c *Config) shares(o *store.Object) bool {
	e := o.Entry()
	return e.Public() && e.Wanted(c.SharedTypes) && o.ID() == store.IDOf(e.URL) && !c.ruleForURL(e.URL).NeverShare
}

// sharesTitle reports whether neighbours may hear of the stream that a head describes.
func (c *Config) sharesTitle(head *rules.Entry) bool {
	return head.Title != nil && head.Title.Public && !c.ruleForURL(head.URL).NeverShare
}

// fileOf names an object that is shared. Parts of a stream that is not, go by their
// own names.
func (c *Config) fileOf(o *store.Object) File {
	head := o.Head()
	defer release(head)
	if title := Name(o.Entry().Part.Title); head != nil && title != o.ID() && c.sharesTitle(head.Entry()) {
		return File{title, tagOf(o.ID())}
	}
	return File{Title: o.ID()}
}

// file is fileOf for a request that has no object yet.
func (x *exchange) file() File {
	if p := x.place; p != nil && x.config.sharesTitle(p.head) {
		return File{Name(p.Title), tagOf(x.key.id())}
	}
	return File{Title: x.key.id()}
}

// Publishes reports whether a URL may be listed as watched: by a rule of the owner's,
// or because it is known to be no secret.
func (c *Cache) Publishes(location string, noSecret bool) bool {
	rule := c.config.Load().ruleForURL(location)
	return (rule.Publish || noSecret) && !rule.NeverShare
}

func (c *Config) ruleForURL(location string) HostRule {
	scheme, rest, _ := strings.Cut(location, "://")
	authority, _, _ := strings.Cut(rest, "/")
	host, _, _ := splitAuthority(scheme, authority)
	return ruleFor(host, c.Hosts)
}

func (c *Cache) announce(o *store.Object) {
	// A manifest says nothing of whether the stream's files will be shared.
	if m, config := c.swarms.current(), c.config.Load(); m != nil && config.shares(o) && !o.Entry().Playlist && o.WholeBlocks(1) != nil {
		m.Announce(config.fileOf(o).Title)
	}
}
