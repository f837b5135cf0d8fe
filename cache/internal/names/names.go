// Package names checks a device's claim that an address belongs to a host name
// against the router's own DNS.
package names

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	maxHosts     = 512
	maxAddresses = 16
	// CDNs rotate their answers and devices keep old ones, so an address counts
	// for a while after the router last heard it.
	memory = 10 * time.Minute
	// A host is not looked up more often than this.
	retry = 10 * time.Second
	// A viewer waits no longer than this for a lookup, which then goes on alone.
	patience      = 500 * time.Millisecond
	lookupTimeout = 10 * time.Second
)

// A Verdict is what the router's DNS says about a claim.
type Verdict int

// The verdicts.
const (
	Unknown Verdict = iota // DNS did not answer in time
	Confirmed
	Denied
)

// A Lookup resolves a host name.
type Lookup func(ctx context.Context, host string) ([]netip.Addr, error)

// A Checker remembers recent answers. It is safe for concurrent use.
type Checker struct {
	lookup Lookup

	mu    sync.Mutex
	hosts *simplelru.LRU[string, *record]
}

type record struct {
	heard    []sighting // oldest first
	asked    time.Time
	answered bool
	done     chan struct{} // closed when the latest lookup has ended
}

type sighting struct {
	addr netip.Addr
	at   time.Time
}

// NewChecker returns a Checker that resolves names with lookup.
func NewChecker(lookup Lookup) *Checker {
	hosts, _ := simplelru.NewLRU[string, *record](maxHosts, nil) // fails only for a size below one
	return &Checker{lookup: lookup, hosts: hosts}
}

// Check says whether the router's DNS gives addr for host.
func (c *Checker) Check(ctx context.Context, host string, addr netip.Addr) Verdict {
	if literal, err := netip.ParseAddr(host); err == nil {
		if literal.Unmap() == addr {
			return Confirmed
		}
		return Denied
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	r, known := c.hosts.Get(host)
	if !known {
		r = &record{}
		c.hosts.Add(host, r)
	}
	if r.verdict(addr) == Confirmed {
		return Confirmed
	}
	if time.Since(r.asked) > retry {
		r.asked, r.answered, r.done = time.Now(), false, make(chan struct{})
		go c.resolve(context.WithoutCancel(ctx), host, r, r.done)
	}

	done, left := r.done, patience-time.Since(r.asked)
	c.mu.Unlock()
	select {
	case <-done:
	case <-ctx.Done():
	case <-time.After(left):
	}
	c.mu.Lock()
	return r.verdict(addr)
}

func (c *Checker) resolve(ctx context.Context, host string, r *record, done chan<- struct{}) {
	defer close(done)
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, err := c.lookup(ctx, host)

	c.mu.Lock()
	defer c.mu.Unlock()
	r.answered = err == nil
	for _, addr := range addrs {
		addr = addr.Unmap()
		r.heard = slices.DeleteFunc(r.heard, func(s sighting) bool { return s.addr == addr })
		r.heard = append(r.heard, sighting{addr, time.Now()})
	}
	r.heard = slices.Delete(r.heard, 0, max(0, len(r.heard)-max(maxAddresses, len(addrs))))
}

func (r *record) verdict(addr netip.Addr) Verdict {
	for _, s := range r.heard {
		if s.addr == addr && time.Since(s.at) < memory {
			return Confirmed
		}
	}
	if r.answered {
		return Denied
	}
	return Unknown
}
