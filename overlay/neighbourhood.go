package overlay

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"rbhorst/overlay/internal/distance"
	"rbhorst/overlay/internal/keys"
	"rbhorst/overlay/internal/lookup"
	"rbhorst/overlay/internal/meet"
	"rbhorst/overlay/internal/port"
)

// A neighbourhood is a router's running membership under one secret.
type neighbourhood struct {
	Environment
	config atomic.Pointer[Config]
	secret Secret
	key    ed25519.PrivateKey
	id     ID
	run    uint32
	state  *os.Root

	port     *port.Port
	greeter  *meet.Greeter
	node     *lookup.Node
	database *distance.Database
	meter    *distance.Meter

	roster    *roster
	bans      *bans
	addresses addresses
	catalog   *catalog
	holders   *holders
	searches  *searches
	uploads   *uploads
	watched   *watched
	nearest   nearest
	cell      cell
	troubles  troubles

	// The ways to wake its loops.
	wakeUpkeep, wakeAnchors, wakeMapper, wakeDatabase, wakeReview, wakeSweep, wakeNearest bell
	newcomers                                                                             chan netip.AddrPort

	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup
}

func openNeighbourhood(env Environment, config Config) (_ *neighbourhood, err error) {
	n := &neighbourhood{
		Environment: env, secret: config.Secret, run: rand.Uint32(), newcomers: make(chan netip.AddrPort, maxMembers),
		wakeUpkeep: newBell(), wakeAnchors: newBell(), wakeReview: newBell(), wakeSweep: newBell(), wakeMapper: newBell(), wakeDatabase: newBell(),
		wakeNearest: newBell(), catalog: newCatalog(), holders: newHolders(), searches: newSearches(), troubles: troubles{log: env.Log},
	}
	n.config.Store(&config)
	n.watched = &watched{env: env, config: &n.config}
	n.uploads = newUploads(env, &n.config)
	if n.state, n.key, err = openState(env.StateDir); err != nil {
		return nil, err
	}
	n.id = keys.IDOf(keys.PublicOf(n.key))
	n.roster = loadRoster(n.state, n.secret)
	if n.bans, err = loadBans(n.state); err == nil {
		n.port, err = port.Open(config.Port, n.secret, n.key, n.Admits, n.uploads.countSent)
	}
	if errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EACCES) && config.Port < 1024 {
		err = fmt.Errorf("UDP port %d is in use or reserved: stop the program that has it, or change 'option port' in the overlay section", config.Port)
	}
	if err != nil {
		return nil, errors.Join(err, n.state.Close())
	}

	nodeID := n.secret.Derive("node", n.id[:])
	n.greeter = meet.New(n.port, n)
	n.node = lookup.New([20]byte(nodeID[:]), n)
	n.database = &distance.Database{Source: func() string { return n.config.Load().Database }, Folder: n.Cache.Folder}
	n.meter = distance.NewMeter(n.database)
	n.troubles.checkBuffer(n.port.ReceiveBuffer())

	n.ctx, n.stop = context.WithCancel(context.Background())
	for _, loop := range []func(context.Context){
		n.receive, n.node.Run, n.serve, n.govern,
		n.upkeep, n.keepAnchored, n.keepMapped, n.keepDatabase, n.keepSaved,
		n.review, n.announceNew, n.briefNewcomers, n.sweep, n.keepNearest,
	} {
		n.work.Go(func() { loop(n.ctx) })
	}
	n.Cache.Join(n)
	n.Log.Info("in a neighbourhood", "id", n.id, "port", n.port.Number())
	return n, nil
}

func (n *neighbourhood) configure(config Config) {
	n.config.Store(&config)
	for _, loop := range []bell{n.wakeUpkeep, n.wakeReview, n.wakeMapper, n.wakeDatabase} {
		loop.ring()
	}
}

func (n *neighbourhood) close() {
	n.stop()
	n.Cache.Join(nil)
	n.work.Wait()
	for _, m := range n.roster.all() {
		m.hangUp()
	}
	n.port.Close()
	n.save(true)
	_ = n.state.Close() // every write through it was synced
}

func (n *neighbourhood) receive(ctx context.Context) {
	for {
		packet, err := n.port.Receive(ctx)
		if err != nil {
			return
		}
		if packet.Kind == port.Meeting {
			n.greeter.Handle(packet)
			continue
		}
		m, _ := n.roster.at(packet.From)
		if m != nil && !n.Admits(m.id) {
			continue
		}
		if !n.roster.heardFrom(packet.From) && (m != nil || n.roster.hasRoom()) {
			n.greeter.Notice(packet.From)
		}
		if packet.Kind == port.Lookup {
			n.node.Receive(packet.From, packet.Payload)
		}
	}
}

// Send implements [lookup.Host].
func (n *neighbourhood) Send(to netip.AddrPort, payload []byte) {
	n.port.Send(to, port.Lookup, payload)
}

// Hidden implements [lookup.Host].
func (n *neighbourhood) Hidden(family netip.Addr) bool { return n.greeter.Hidden(family) }

// A bell wakes a loop. Rings that come before it wakes count as one.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// await returns at a ring or after the time, and false once ctx has ended.
func (b bell) await(ctx context.Context, limit time.Duration) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-b:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func sleep(ctx context.Context, d time.Duration) bool { return bell(nil).await(ctx, d) }
