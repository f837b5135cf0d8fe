package proxy

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	// maxConnections keeps the sessions' memory and files within a router's.
	maxConnections     = 2048
	filesPerConnection = 6 // two sockets, and two pipes for splicing
)

// limits are numbers of connections. New ones go around the server long before it refuses them.
type limits struct {
	greedy, device int // of one device, which leaves the others room before the server is busy
	busy, all      int
}

func limitsFor(files uint64) limits {
	all := int(min(files/filesPerConnection, maxConnections))
	return limits{greedy: all / 8, device: all * 3 / 8, busy: all / 2, all: all}
}

func currentLimits() limits {
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) != nil {
		files.Cur = maxConnections * filesPerConnection
	}
	return limitsFor(files.Cur)
}

// Connections returns how many clients are connected.
func (s *Server) Connections() int64 { return int64(s.open.All()) }

// Busy reports whether new connections had better go around the server.
func (s *Server) Busy() bool { return s.open.All() >= currentLimits().busy }

// Greedy returns the devices whose new connections had better go around the server.
func (s *Server) Greedy() []netip.Addr { return s.open.AtLeast(currentLimits().greedy) }
