package overlay

import (
	"cmp"
	"slices"
	"sort"
	"sync"

	"rbhorst/cache"
	"rbhorst/overlay/internal/lookup"
)

// maxTitles bounds the catalog at 2 MiB. A larger cache offers its latest.
const maxTitles = 1 << 16

type title struct {
	key  lookup.Key
	name cache.Name
	used int64 // a Unix time
}

// A catalog is the titles that this router offers. A neighbour asks by key and
// proves that it knows the name, so the name is never sent.
type catalog struct {
	wake bell // for titles to announce

	mu     sync.Mutex
	titles []title      // by key
	fresh  []lookup.Key // not announced yet
}

func newCatalog() *catalog { return &catalog{wake: newBell()} }

func (c *catalog) search(key lookup.Key) (int, bool) {
	return slices.BinarySearchFunc(c.titles, key, func(t title, key lookup.Key) int { return cmp.Compare(t.key, key) })
}

func (c *catalog) name(key lookup.Key) (cache.Name, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i, ok := c.search(key); ok {
		return c.titles[i].name, true
	}
	return cache.Name{}, false
}

func (c *catalog) add(t title) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i, known := c.search(t.key); known {
		c.titles[i] = t
		return
	}
	if len(c.titles) == maxTitles {
		oldest, _ := c.search(slices.MinFunc(c.titles, byUse).key)
		c.titles = slices.Delete(c.titles, oldest, oldest+1)
	}
	i, _ := c.search(t.key)
	c.titles, c.fresh = slices.Insert(c.titles, i, t), append(c.fresh, t.key)
	c.wake.ring()
}

func (c *catalog) remove(key lookup.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i, ok := c.search(key); ok {
		c.titles = slices.Delete(c.titles, i, i+1)
	}
}

// replace takes the result of a walk of the cache, and keeps what has been added
// since that began.
func (c *catalog) replace(found []title, began int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	found = append(found, slices.DeleteFunc(c.titles, func(t title) bool { return t.used < began })...)
	sort.Slice(found, func(i, j int) bool { return byKey(found[i], found[j]) < 0 })
	found = latest(slices.CompactFunc(found, func(a, b title) bool { return a.key == b.key }))
	sort.Slice(found, func(i, j int) bool { return byKey(found[i], found[j]) < 0 })
	c.titles = slices.Clone(found)
}

func latest(titles []title) []title {
	sort.Slice(titles, func(i, j int) bool { return byUse(titles[j], titles[i]) < 0 })
	return titles[:min(len(titles), maxTitles)]
}

func byKey(a, b title) int { return cmp.Compare(a.key, b.key) }
func byUse(a, b title) int { return cmp.Compare(a.used, b.used) }

func (c *catalog) keys() []lookup.Key {
	c.mu.Lock()
	defer c.mu.Unlock()
	keys := make([]lookup.Key, len(c.titles))
	for i, t := range c.titles {
		keys[i] = t.key
	}
	return keys
}

// filter returns one of the titles that were used last. It copies no title, for every
// neighbour may ask at once.
func (c *catalog) filter(limit int) filter {
	c.mu.Lock()
	defer c.mu.Unlock()
	order := make([]int32, len(c.titles))
	for i := range order {
		order[i] = int32(i)
	}
	sort.Slice(order, func(i, j int) bool { return c.titles[order[i]].used > c.titles[order[j]].used })
	keys := make([]lookup.Key, min(len(order), limit))
	for i := range keys {
		keys[i] = c.titles[order[i]].key
	}
	return newFilter(keys)
}

func (c *catalog) takeFresh() []lookup.Key {
	c.mu.Lock()
	defer c.mu.Unlock()
	fresh := c.fresh
	c.fresh = nil
	slices.Sort(fresh)
	return fresh
}

func (c *catalog) size() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.titles)
}
