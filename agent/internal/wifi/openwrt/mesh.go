package openwrt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/uci"
	"rbhorst/agent/internal/wifi/plan"
)

// CheckMesh refuses the wpad that OpenWrt ships, which would make the link without encryption.
func CheckMesh(ctx context.Context, m machine.Machine) error {
	if _, err := m.Run(ctx, "wpa_supplicant", "-vmesh"); err == nil {
		return nil
	}
	swap := "opkg update && opkg remove wpad-basic-mbedtls && opkg install wpad-mesh-mbedtls"
	if m.Has("/etc/apk") {
		swap = "apk update && apk del wpad-basic-mbedtls && apk add wpad-mesh-mbedtls"
	}
	return fmt.Errorf("this build of wpad has no encrypted mesh: over a cable, run '%s', and reboot", swap)
}

// ApplyMesh is Apply for the mesh. If it cannot be had safely, none is left.
func (r *Router) ApplyMesh(ctx context.Context, m plan.Mesh) error {
	present, err := r.read(ctx)
	if err != nil {
		return err
	}
	radio, err := meshRadio(m, present["wireless"])
	if err = cmp.Or(CheckMesh(ctx, r.Machine), err); err != nil {
		return errors.Join(err, r.Remove(ctx))
	}
	named := func(kind, name string, options ...uci.Change) uci.NewSection {
		return uci.NewSection{Type: kind, Name: meshPrefix + name, Options: options}
	}
	const link, zone = meshPrefix + "link", "rbh_mesh"
	allow := func(name string, match ...uci.Change) uci.NewSection {
		return named("rule", name, append([]uci.Change{set("name", meshPrefix+name), set("src", zone), set("family", "ipv6"), set("target", "ACCEPT")}, match...)...)
	}
	return r.bringAbout(ctx, present, sections{
		"firewall": {
			named("zone", "zone", set("name", zone), list("network", link), set("input", "DROP"), set("output", "ACCEPT"), set("forward", "DROP")),
			allow("neighbours", list("proto", "icmp"), list("icmp_type", "neighbour-solicitation", "neighbour-advertisement")),
			allow("overlay", list("proto", "udp"), set("dest_port", fmt.Sprint(m.Port()))),
		},
		"network": {named("interface", "link", set("proto", "static"), list("ip6addr", m.Address().String()))},
		"wireless": {named("wifi-iface", "radio", set("device", radio), set("mode", "mesh"), set("ifname", network.MeshDevice), set("network", link),
			set("macaddr", net.HardwareAddr(m.MAC[:]).String()), set("mesh_id", m.ID), set("mesh_fwding", "0"), set("encryption", "sae"), set("key", m.Password))},
	})
}

// meshRadio prefers 2.4 GHz, which reaches furthest.
func meshRadio(m plan.Mesh, wireless *uci.File) (string, error) {
	var p plan.Plan
	if m.Radio != "" {
		p.Radios = []string{m.Radio}
	}
	radios, _ := chooseRadios(p, wireless) // its complaints are of the guests
	if radios == nil {
		return "", errors.New("no radio at 2.4 or 5 GHz has an access point for the mesh to join: turn on the household's own Wi-Fi, and check any 'option radio'")
	}
	radio := radios[max(slices.IndexFunc(radios, func(s *uci.Section) bool { return s.Text("band") == "2g" }), 0)]
	if channel, _ := strconv.Atoi(radio.Text("channel")); channel == 0 {
		return "", fmt.Errorf("%s chooses its channel by itself, and a mesh would move it: agree on one with your neighbours, and set it in LuCI under Network > Wireless", radio.Name)
	}
	return radio.Name, nil
}
