// Package lru is a cache of equal items that evicts the least recently used. The product's
// own keeps its order on disk, which is too slow for millions of requests.
package lru

// A Cache holds numbered items.
type Cache struct {
	capacity int
	nodes    []node // a ring through nodes[0], whose next is the latest
	dense    []int32
	sparse   map[int32]int32
}

type node struct{ item, previous, next int32 }

// New returns an empty cache for items numbered below catalogue.
func New(capacity, catalogue int) *Cache {
	c := &Cache{capacity: capacity, nodes: make([]node, 1)}
	// A table is several times as fast as a map, where there is room for one.
	if catalogue <= max(1<<12, 4*capacity) {
		c.dense = make([]int32, catalogue)
	} else {
		c.sparse = map[int32]int32{}
	}
	return c
}

func (c *Cache) find(item int32) int32 {
	if c.dense != nil {
		return c.dense[item]
	}
	return c.sparse[item]
}

func (c *Cache) note(item, at int32) {
	switch {
	case c.dense != nil:
		c.dense[item] = at
	case at == 0:
		delete(c.sparse, item)
	default:
		c.sparse[item] = at
	}
}

// Has looks for an item without refreshing it.
func (c *Cache) Has(item int32) bool { return c.find(item) != 0 }

// Full reports whether another item would evict one.
func (c *Cache) Full() bool { return len(c.nodes) > c.capacity }

// Serve refreshes an item, and reports whether it is there.
func (c *Cache) Serve(item int32) bool {
	at := c.find(item)
	if at != 0 {
		c.unlink(at)
		c.putFirst(at)
	}
	return at != 0
}

// Store adds an item, or refreshes it.
func (c *Cache) Store(item int32) {
	if c.capacity == 0 || c.Serve(item) {
		return
	}
	at := c.nodes[0].previous
	if c.Full() {
		c.unlink(at)
		c.note(c.nodes[at].item, 0)
	} else {
		at, c.nodes = int32(len(c.nodes)), append(c.nodes, node{})
	}
	c.nodes[at].item = item
	c.note(item, at)
	c.putFirst(at)
}

func (c *Cache) unlink(at int32) {
	n := c.nodes[at]
	c.nodes[n.previous].next, c.nodes[n.next].previous = n.next, n.previous
}

func (c *Cache) putFirst(at int32) {
	second := c.nodes[0].next
	c.nodes[at].previous, c.nodes[at].next = 0, second
	c.nodes[second].previous, c.nodes[0].next = at, at
}
