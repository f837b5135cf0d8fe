// Package openwrt makes the guests' networks and the mesh as OpenWrt's own tools would: sections in UCI,
// and a reload that applies the difference. They are safe without the agent, which a
// firmware upgrade may leave behind: the welcome network leads nowhere, and the friends'
// has no keys.
package openwrt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/uci"
	"rbhorst/agent/internal/wifi/plan"
)

// A Router is an OpenWrt one.
type Router struct {
	Machine machine.Machine
	// OnAir returns the devices that are access points and are sending.
	OnAir    func() []string
	StateDir string
	// ForMesh makes it the mesh's, with sections and a trial of its own.
	ForMesh bool

	unapplied []string // configs that are saved, and not yet reloaded
}

// configs are the files, in the order in which they gain our sections: no network is on the
// air before its zone exists.
func configs() []string { return []string{"firewall", "dhcp", "network", "wireless"} }

// sections are those wanted in each of the configs.
type sections map[string][]uci.NewSection

// Apply writes to the flash only what differs from a plan.
func (r *Router) Apply(ctx context.Context, p plan.Plan) ([]plan.AccessPoint, error) {
	present, err := r.read(ctx)
	if err != nil {
		return nil, err
	}
	firewall, firewallErr := firewallSections(p, present["firewall"])
	wireless, points, wirelessErr := wirelessSections(p, present["wireless"])
	if err := errors.Join(firewallErr, wirelessErr); err != nil {
		return nil, err
	}
	wanted := sections{"firewall": firewall, "dhcp": dhcpSections(), "network": networkSections(p), "wireless": wireless}
	if err := r.bringAbout(ctx, present, wanted); err != nil {
		return nil, err
	}
	return points, nil
}

func (r *Router) bringAbout(ctx context.Context, present map[string]*uci.File, wanted sections) error {
	order, err := r.differing(ctx, configs(), present, wanted)
	if err == nil && len(order) > 0 {
		err = r.beginTrial()
	}
	if err == nil {
		err = r.write(ctx, order, present, wanted)
	}
	if err == nil {
		err = r.judgeTrial(ctx)
	}
	return err
}

// Remove takes out every section that Apply has added.
func (r *Router) Remove(ctx context.Context) error {
	present, err := r.read(ctx)
	if err != nil {
		return err
	}
	order := configs()
	slices.Reverse(order)
	if order, err = r.differing(ctx, order, present, nil); err == nil {
		err = r.write(ctx, order, present, nil)
	}
	if err != nil {
		return err
	}
	return r.endTrial()
}

func (r *Router) read(ctx context.Context) (map[string]*uci.File, error) {
	present := map[string]*uci.File{}
	for _, config := range configs() {
		// What an interrupted run of ours has left unsaved would pass for saved.
		if unsaved, _ := r.Machine.Run(ctx, "uci", "changes", config); unsaved != "" && r.onlyOurs(unsaved, config) {
			if err := r.uci(ctx, "revert", config); err != nil {
				return nil, err
			}
		}
		text, err := r.Machine.Run(ctx, "uci", "export", config)
		if err != nil {
			return nil, fmt.Errorf("cannot read /etc/config/%s, which rbhorst's networks need: %w", config, err)
		}
		file, mistake := uci.Parse([]byte(text))
		if mistake != nil {
			return nil, fmt.Errorf("cannot read what 'uci export %s' prints, at line %d", config, mistake.Line) // the rest may quote a password
		}
		present[config] = file
	}
	return present, nil
}

func (r *Router) onlyOurs(changes, config string) bool {
	return !slices.ContainsFunc(strings.Split(changes, "\n"), func(line string) bool {
		return !strings.HasPrefix(strings.TrimLeft(line, "-+"), config+"."+r.prefix())
	})
}

// differing returns the configs that must change.
func (r *Router) differing(ctx context.Context, order []string, present map[string]*uci.File, wanted sections) ([]string, error) {
	order = slices.DeleteFunc(order, func(config string) bool { return describe(r.ours(present[config])) == describe(wanted[config]) })
	affected := order
	if slices.Contains(order, "network") || slices.Contains(order, "wireless") { // one reload takes in both, saved or not
		affected = append(slices.Clip(order), "network", "wireless")
	}
	for _, config := range affected {
		if unsaved, _ := r.Machine.Run(ctx, "uci", "changes", config); unsaved != "" {
			return nil, fmt.Errorf("%s has unsaved changes, which rbhorst would apply with its own: run 'uci commit %[1]s' or 'uci revert %[1]s'", config)
		}
	}
	return order, nil
}

func (r *Router) write(ctx context.Context, order []string, present map[string]*uci.File, wanted sections) error {
	ctx = context.WithoutCancel(ctx) // a section that is saved must also be applied
	for _, config := range order {
		if err := r.replace(ctx, config, r.ours(present[config]), wanted[config]); err != nil {
			return errors.Join(err, r.uci(ctx, "revert", config))
		}
		r.unapplied = append(r.unapplied, config)
	}
	for ; len(r.unapplied) > 0; r.unapplied = r.unapplied[1:] {
		if err := r.reload(ctx, r.unapplied[0], r.unapplied[1:]); err != nil {
			return err
		}
	}
	return nil
}

func (r *Router) replace(ctx context.Context, config string, old, wanted []uci.NewSection) error {
	var commands [][2]string
	for _, s := range old {
		commands = append(commands, [2]string{"delete", config + "." + s.Name})
	}
	for _, s := range wanted {
		commands = append(commands, [2]string{"set", config + "." + s.Name + "=" + s.Type})
		for _, option := range s.Options {
			verb := "set"
			if option.List {
				verb = "add_list"
			}
			for _, value := range option.Values {
				commands = append(commands, [2]string{verb, config + "." + s.Name + "." + option.Name + "=" + value})
			}
		}
	}
	for _, command := range append(commands, [2]string{"commit", config}) {
		if err := r.uci(ctx, command[0], command[1]); err != nil {
			return err
		}
	}
	return nil
}

func (r *Router) reload(ctx context.Context, config string, toCome []string) (err error) {
	switch {
	case config == "firewall", config == "dhcp":
		_, err = r.Machine.Run(ctx, "ubus", "call", "service", "event", `{"type":"config.change","data":{"package":"`+config+`"}}`)
	case !slices.Contains(toCome, "network") && !slices.Contains(toCome, "wireless"):
		// This reloads both. A bare "wifi" would take the household's down first.
		_, err = r.Machine.Run(ctx, "wifi", "reload")
	}
	return err
}

func (r *Router) uci(ctx context.Context, verb, what string) error {
	_, err := r.Machine.Run(ctx, "uci", verb, what)
	return err
}

func (r *Router) ours(file *uci.File) (found []uci.NewSection) {
	for _, s := range file.Sections {
		if strings.HasPrefix(s.Name, r.prefix()) {
			section := uci.NewSection{Type: s.Type, Name: s.Name}
			for _, option := range s.Options {
				section.Options = append(section.Options, set(option.Name, s.Text(option.Name)))
			}
			found = append(found, section)
		}
	}
	return found
}

func describe(sections []uci.NewSection) string {
	var lines []string
	for _, s := range sections {
		lines = append(lines, s.Name+"="+s.Type)
		for _, option := range s.Options {
			lines = append(lines, s.Name+"."+option.Name+"="+strings.Join(option.Values, " "))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}
