package intercept

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"rbhorst/agent/internal/network"
)

const (
	renewEvery = time.Second
	// A lane whose connections the firewall refuses is left alone for this long.
	blockedPause = 5 * time.Minute
	// Where connections have arrived before, this many must be lost in a row.
	maxLost = 4
)

// Status is the state of the interception.
type Status struct {
	Port    uint16         `json:"port"`
	Devices []DeviceStatus `json:"devices"`
}

// DeviceStatus is the state of one listed device.
type DeviceStatus struct {
	Name    string `json:"name"`
	IPv4    bool   `json:"ipv4"`
	IPv6    bool   `json:"ipv6"`
	Problem string `json:"problem,omitempty"` // with its fix
}

// A Keeper keeps the table installed and its lease renewed.
type Keeper struct {
	network *network.Watcher
	busy    func() bool
	log     *slog.Logger

	status  atomic.Pointer[Status]
	configs chan Config
	applied chan struct{}
	keeping keeping
}

// NewKeeper returns a Keeper that intercepts nothing yet. While busy reports
// true, new connections go straight to their servers.
func NewKeeper(watcher *network.Watcher, busy func() bool, log *slog.Logger) *Keeper {
	k := &Keeper{network: watcher, busy: busy, log: log, configs: make(chan Config), applied: make(chan struct{})}
	k.keeping.firewall = kernel{}
	k.status.Store(&Status{Devices: []DeviceStatus{}})
	return k
}

// Configure returns once Run has acted on the configuration. Something must be
// listening on its port already.
func (k *Keeper) Configure(config Config) {
	k.configs <- config
	<-k.applied
}

// Status returns the state as of the last renewal.
func (k *Keeper) Status() Status { return *k.status.Load() }

// Run keeps the table until ctx ends, and then removes it.
func (k *Keeper) Run(ctx context.Context) {
	var config Config
	tick := time.NewTicker(renewEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			k.round(Config{})
			return
		case config = <-k.configs:
			k.keeping.blockedUntil = nil
			k.round(config)
			k.applied <- struct{}{}
		case <-tick.C:
			k.round(config)
		case <-k.network.Changed():
			k.round(config)
		}
	}
}

func (k *Keeper) round(config Config) {
	status := k.keeping.round(config, k.network.Snapshot(), k.busy(), time.Now())
	before := k.status.Swap(&status)
	for _, d := range status.Devices {
		switch {
		case slices.Contains(before.Devices, d):
		case d.Problem != "":
			k.log.Warn("not intercepting", "device", d.Name, "problem", d.Problem)
		default:
			k.log.Info("intercepting", "device", d.Name, "ipv4", d.IPv4, "ipv6", d.IPv6)
		}
	}
}

// keeping is a Keeper's decisions, apart from its clock and its goroutine.
type keeping struct {
	firewall     firewall
	installed    plan    // zero if none is
	delivered    []tally // each lane's, when a connection last arrived
	blockedUntil map[lane]time.Time
}

func (k *keeping) round(config Config, devices network.Snapshot, busy bool, now time.Time) Status {
	wanted := newPlan(config, devices)
	if k.installed.table != "" && (len(wanted.lanes) == 0 || wanted.table != k.installed.table) {
		_ = k.firewall.remove(k.installed) // if it stays, its lease runs out
		k.installed = plan{}
	}
	status := Status{Port: config.Port, Devices: []DeviceStatus{}}
	if len(wanted.lanes) == 0 {
		return status
	}

	err := k.ensure(wanted, now)
	leased := slices.DeleteFunc(slices.Clone(wanted.lanes), func(l lane) bool {
		d, _ := devices.Device(l.device)
		return busy || !d.Up || !d.Speaks(l.family) || k.blocked(l, now)
	})
	if err == nil {
		if err = k.firewall.lease(wanted, leased); err != nil {
			k.installed.lanes = nil // flushed a moment ago: install it again
		}
	}

	for _, name := range config.Devices {
		v4, v6 := lane{name, network.IPv4}, lane{name, network.IPv6}
		d := DeviceStatus{Name: name, Problem: Obstacle(name, devices)}
		d.IPv4, d.IPv6 = err == nil && slices.Contains(leased, v4), err == nil && slices.Contains(leased, v6)
		switch {
		case err != nil:
			d.Problem = fmt.Sprintf("nftables refuses the rules (%v): 'rbhorst doctor' says what is missing", err)
		case k.blocked(v4, now) || k.blocked(v6, now):
			d.Problem = fmt.Sprintf("the firewall refuses redirected connections: allow TCP input to port %d from this device, then reload", config.Port)
		case busy:
			d.Problem = "too many connections are open; new ones go straight to their servers until some end"
		}
		status.Devices = append(status.Devices, d)
	}
	return status
}

// ensure installs the plan unless it is there, and notes the lanes whose
// redirected connections never arrive.
func (k *keeping) ensure(wanted plan, now time.Time) error {
	tallies, err := []tally(nil), errTampered
	if k.installed.equal(wanted) {
		tallies, err = k.firewall.inspect(wanted)
	}
	if err != nil {
		if err = k.firewall.install(wanted); err == nil {
			k.installed, k.delivered = wanted, make([]tally, len(wanted.lanes))
		}
		return err
	}
	for i, t := range tallies {
		lost := t.redirected - k.delivered[i].redirected
		switch {
		case t.arrived != k.delivered[i].arrived:
			k.delivered[i] = t
		case lost >= maxLost || lost > 0 && t.arrived == 0:
			if k.delivered[i] = t; k.blockedUntil == nil {
				k.blockedUntil = map[lane]time.Time{}
			}
			k.blockedUntil[wanted.lanes[i]] = now.Add(blockedPause)
		}
	}
	return nil
}

func (k *keeping) blocked(l lane, now time.Time) bool { return now.Before(k.blockedUntil[l]) }
