// Package linux makes the guests' networks on a router that is not OpenWrt: bridges by
// netlink, and access points through the global socket of the household's own hostapd.
// It changes no file of the owner's, so nothing of it outlasts a reboot.
package linux

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"rbhorst/agent/internal/wifi/control"
	"rbhorst/agent/internal/wifi/plan"
)

// addedThrough begins each file of settings, for whoever has to take its network away.
const addedThrough = "# added through "

// A Router is this machine.
type Router struct{}

// Apply adds what is missing of a plan, and replaces what differs from it.
func (Router) Apply(_ context.Context, p plan.Plan) (points []plan.AccessPoint, err error) {
	hostapd := control.Socket(p.Hostapd)
	running, err := accessPoints(hostapd)
	if err != nil {
		return nil, fmt.Errorf("hostapd does not answer at %s (%w): start it with '-g %[1]s', or name its global socket with 'option hostapd'", hostapd, err)
	}
	radios, err := chooseRadios(hostapd, running, p)
	if err != nil {
		return nil, err
	}
	for _, n := range p.Networks() {
		if err := keepBridge(n); err != nil {
			return nil, fmt.Errorf("cannot make the bridge %s (%w): load the kernel's bridge module", n.Bridge(), err)
		}
		for i, r := range radios {
			point := plan.AccessPoint{Side: n.Side, Device: n.Device(i)}
			if failure := keepAccessPoint(hostapd, r.phy, point.Device, r.settings(p, n, point.Device), slices.Contains(running, point.Device)); failure != nil {
				err = fmt.Errorf("hostapd cannot add a network to %s (%w): see in 'iw list' whether it can be three access points, "+
					"and name the radios that can with 'list radio'", r.phy, failure)
				continue
			}
			points = append(points, point)
		}
	}
	unwanted := slices.DeleteFunc(running, func(name string) bool {
		return slices.ContainsFunc(points, func(point plan.AccessPoint) bool { return point.Device == name })
	})
	return points, errors.Join(err, removeOurs(hostapd, unwanted))
}

// Remove takes away whatever Apply has made.
func (Router) Remove(context.Context) (err error) {
	files, _ := filepath.Glob(settingsFile(plan.AnyDevice)) // the pattern is well-formed
	for _, file := range files {
		settings, _ := os.ReadFile(file)
		path, _, _ := strings.Cut(strings.TrimPrefix(string(settings), addedThrough), "\n")
		hostapd := control.Socket(path)
		running, _ := accessPoints(hostapd) // without hostapd there are none
		if err = errors.Join(err, removeOurs(hostapd, running)); err == nil {
			_ = os.Remove(file) // unless that has
		}
	}
	for _, side := range []plan.Side{plan.Welcome, plan.Friends} {
		if bridge, missing := netlink.LinkByName(side.Bridge()); missing == nil {
			err = errors.Join(err, netlink.LinkDel(bridge))
		}
	}
	return err
}

func accessPoints(hostapd control.Socket) ([]string, error) {
	reply, err := hostapd.Ask("INTERFACES")
	return strings.Fields(reply), err
}

func settingsFile(device string) string { return "/var/run/" + device + ".conf" }

func keepAccessPoint(hostapd control.Socket, phy, device, settings string, running bool) error {
	if before, _ := os.ReadFile(settingsFile(device)); !running || string(before) != settings {
		if running {
			if err := removeOurs(hostapd, []string{device}); err != nil {
				return err
			}
		}
		if err := os.WriteFile(settingsFile(device), []byte(settings), 0o644); err != nil {
			return err
		}
		if err := hostapd.Do("ADD bss_config=" + phy + ":" + settingsFile(device)); err != nil {
			return err
		}
	}
	// ap_isolate parts the guests on one radio, and this those on two.
	port, err := netlink.LinkByName(device)
	if err != nil {
		return err
	}
	return netlink.LinkSetIsolated(port, true)
}

func removeOurs(hostapd control.Socket, devices []string) (err error) {
	for _, device := range devices {
		if plan.IsOurs(device) {
			err = errors.Join(err, hostapd.Do("REMOVE "+device))
			_ = os.Remove(settingsFile(device)) // it is in memory, and holds no secret
		}
	}
	return err
}
