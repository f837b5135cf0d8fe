package cache

import (
	"encoding/json"
	"sync"
	"sync/atomic"
	"time"

	"rbhorst/cache/internal/store"
)

// Counters are bytes by where they came from. They are kept on the cache disk,
// to spare the router's flash.
type Counters struct {
	Since      time.Time `json:"since"`
	FromCache  int64     `json:"from_cache_bytes"`  // sent to devices from the disk
	FromOrigin int64     `json:"from_origin_bytes"` // sent to devices on their way to the disk
	Passed     int64     `json:"passed_bytes"`      // sent to devices, and not for the cache
	Fetched    int64     `json:"fetched_bytes"`     // taken from origins with no device waiting for them
}

// Saved returns how many fewer bytes crossed the line than devices received.
func (c Counters) Saved() int64 { return max(c.FromCache-c.Fetched, 0) }

func (c Counters) plus(other Counters) Counters {
	c.FromCache += other.FromCache
	c.FromOrigin += other.FromOrigin
	c.Passed += other.Passed
	c.Fetched += other.Fetched
	return c
}

// Counters returns the totals over all runs with the present disk.
func (c *Cache) Counters() Counters { return c.meter.read() }

// CountPassed adds bytes that went to a device without the cache's help, such
// as the body of a [Passed] reply or a tunnel's.
func (c *Cache) CountPassed(n int64) { c.meter.passed.Add(n) }

// A meter counts on top of what the disk last held.
type meter struct {
	fromCache, fromOrigin, passed, fetched atomic.Int64

	mu    sync.Mutex
	base  Counters
	saved Counters
}

func (m *meter) read() Counters {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.total()
}

func (m *meter) total() Counters {
	return m.base.plus(Counters{
		FromCache: m.fromCache.Load(), FromOrigin: m.fromOrigin.Load(), Passed: m.passed.Load(), Fetched: m.fetched.Load(),
	})
}

// load continues from a disk's counters, adding what no disk has been told.
func (m *meter) load(s *store.Store, now time.Time) {
	var stored Counters
	if json.Unmarshal(s.Counters(), &stored) != nil {
		stored = Counters{Since: now.UTC().Truncate(time.Second)}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.base = stored.plus(m.base).plus(Counters{
		FromCache: -m.saved.FromCache, FromOrigin: -m.saved.FromOrigin, Passed: -m.saved.Passed, Fetched: -m.saved.Fetched,
	})
	m.saved = stored
}

// save writes only after a change, so that an idle disk can spin down.
func (m *meter) save(s *store.Store) {
	m.mu.Lock()
	total, saved := m.total(), m.saved
	m.mu.Unlock()
	if total == saved {
		return
	}
	if text, err := json.Marshal(total); err == nil && s.SaveCounters(text) == nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.saved = total
	}
}
