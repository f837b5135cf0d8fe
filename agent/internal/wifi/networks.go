package wifi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/wifi/air"
	"rbhorst/agent/internal/wifi/marker"
	"rbhorst/agent/internal/wifi/plan"
)

const retryEvery = 10 * time.Second

// A router makes networks. Each call takes the whole desired state and may be repeated.
type router interface {
	Apply(context.Context, plan.Plan) ([]plan.AccessPoint, error)
	Remove(context.Context) error
}

// networks is the slow loop's state.
type networks struct {
	router  router
	marker  marker.File
	problem atomic.Pointer[string]
	tried   atomic.Pointer[plan.Plan] // what problem is about

	made       *plan.Plan // as last tried
	points     []plan.AccessPoint
	addressing addressing
}

func (k *Keeper) keepNetworks(ctx context.Context) {
	tick := time.NewTicker(retryEvery)
	defer tick.Stop()
	for failed := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-k.changed:
		case <-tick.C:
			if n := &k.networks; !failed && (n.made == nil || allOnAir(n.points) && checkSubnets(*n.made, k.env.Devices()) == nil) {
				continue
			}
		}
		problem, wanted := "", k.wanted.Load()
		k.env.Turn.Lock()
		if err := k.build(ctx, wanted); err != nil {
			problem = err.Error()
		}
		k.env.Turn.Unlock()
		if before := k.networks.problem.Swap(&problem); problem != "" && (before == nil || *before != problem) {
			k.env.Log.Warn("the guests' Wi-Fi is not as configured", "problem", problem)
		}
		failed = problem != ""
		k.networks.tried.Store(wanted)
	}
}

func (k *Keeper) build(ctx context.Context, p *plan.Plan) (err error) {
	n := &k.networks
	var overlap error
	if p != nil {
		overlap = checkSubnets(*p, k.env.Devices())
	}
	switch unwanted := p == nil || overlap != nil; {
	case unwanted && !n.marker.Exists():
		return overlap
	case unwanted:
		return errors.Join(overlap, k.remove(ctx))
	}
	description := fmt.Sprint(*p)
	if err := n.marker.Set(description); errors.Is(err, plan.ErrHarmful) {
		advice := fmt.Errorf("%w: change the wifi section, or run 'rbhorst guest off' and 'rbhorst guest on' to try again", err)
		return cmp.Or(n.router.Remove(ctx), advice) // in case that has failed before
	} else if err != nil {
		return err
	}
	// The fence is up before anyone can join.
	if err := k.gate.open(p, n.points); err != nil {
		return err
	}
	if n.made != nil && n.made.Hostapd != p.Hostapd {
		n.addressing.stop()      // its bridges go
		_ = n.router.Remove(ctx) // or they stay, behind the fence
	}
	n.addressing.serve(ctx, p.Networks(), !k.env.Machine.IsOpenWrt()) // there odhcpd advertises
	n.made = p
	n.points, err = n.router.Apply(ctx, *p)
	return errors.Join(n.marker.Note(description, err), k.gate.open(p, n.points))
}

// RemoveLeftovers takes away what an agent that no longer runs has left.
func RemoveLeftovers(ctx context.Context, m machine.Machine, stateDir string) error {
	k := NewKeeper(Environment{Machine: m, StateDir: stateDir})
	if devices, _ := network.Read(); !k.networks.marker.Exists() && !slices.ContainsFunc(devices, func(d network.Device) bool { return plan.IsOurs(d.Name) }) {
		return nil
	}
	return k.remove(ctx)
}

func (k *Keeper) remove(ctx context.Context) error {
	n := &k.networks
	n.addressing.stop()
	k.gate.close()
	if err := n.router.Remove(ctx); err != nil {
		return fmt.Errorf("the guests' networks could not be taken away, and let nobody through: %w", err)
	}
	n.made, n.points = nil, nil
	if err := k.gate.dismantle(); err != nil {
		return err
	}
	return n.marker.Remove()
}

// stop leaves OpenWrt's networks in place, without keys: a restart must not write the flash.
func (k *Keeper) stop(ctx context.Context) {
	k.env.Turn.Lock()
	defer k.env.Turn.Unlock()
	if k.networks.made == nil || k.env.Machine.IsOpenWrt() && k.wanted.Load() != nil {
		k.networks.addressing.stop()
		k.gate.close()
	} else if err := k.remove(ctx); err != nil {
		k.env.Log.Warn(err.Error())
	}
}

// checkSubnets refuses addresses that would cut the household off from a network of its own.
func checkSubnets(p plan.Plan, devices network.Snapshot) error {
	for _, d := range devices {
		for _, route := range d.Routes {
			switch {
			case plan.IsOurs(d.Name) || route.Bits() < 8:
			case route.Overlaps(p.Welcome.Address) || route.Overlaps(p.Friends.Address):
				return fmt.Errorf("the guests' addresses overlap %s on %s: choose a free /23 with 'option subnet'", route, d.Name)
			case route.Overlaps(p.Friends.Address6) && route.Bits() >= p.Friends.Address6.Bits():
				return fmt.Errorf("%s is in use on %s: choose a free /64 with 'option subnet6'", route, d.Name)
			}
		}
	}
	return nil
}

func allOnAir(points []plan.AccessPoint) bool {
	sending := air.AccessPoints()
	return points != nil && !slices.ContainsFunc(points, func(p plan.AccessPoint) bool { return !slices.Contains(sending, p.Device) })
}
