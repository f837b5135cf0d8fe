package proxy

import (
	"net/netip"
	"sync"
)

// devices counts each one's connections, so that none can take them all.
type devices struct {
	mu   sync.Mutex
	open map[netip.Addr]int64
}

// count adds to a device's connections, and returns how many it then has.
func (d *devices) count(addr netip.Addr, change int64) int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open == nil {
		d.open = map[netip.Addr]int64{}
	}
	n := d.open[addr] + change
	if d.open[addr] = n; n == 0 {
		delete(d.open, addr)
	}
	return n
}

// deviceLimit leaves the others room, even before the server counts as busy.
func deviceLimit() int64 { return connectionLimit() * 3 / 8 }

// Greedy returns the devices whose new connections had better go around the server, long
// before it has to refuse them.
func (s *Server) Greedy() (greedy []netip.Addr) {
	limit := deviceLimit() / 3
	s.devices.mu.Lock()
	defer s.devices.mu.Unlock()
	for addr, n := range s.devices.open {
		if n >= limit {
			greedy = append(greedy, addr)
		}
	}
	return greedy
}
