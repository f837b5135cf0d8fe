package setup

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/uci"
)

// An edit is changes to one configuration file, which are made all or not at all.
type edit struct {
	machine  machine.Machine
	name     string
	sections []*uci.Section
	commands [][]string
}

// begin refuses a file with pending changes, which a commit would carry along.
func (w *Wizard) begin(ctx context.Context, name string) (*edit, error) {
	pending, err := w.Machine.Run(ctx, "uci", "changes", name)
	if err != nil {
		return nil, fmt.Errorf("uci cannot read /etc/config/%s (%w): mend it, or reinstall its package", name, err)
	}
	if pending != "" {
		return nil, fmt.Errorf("%s has changes that are not committed: run 'uci commit %[1]s' or 'uci revert %[1]s' first", name)
	}
	return &edit{machine: w.Machine, name: name, sections: readSections(w.Machine, name)}, nil
}

// readSections returns what can be read of a file; uci itself reports the rest.
func readSections(m machine.Machine, name string) []*uci.Section {
	file, _ := uci.Parse([]byte(m.Read("/etc/config/" + name)))
	return file.Sections
}

// first returns the first section of a type, or nil.
func (e *edit) first(kind string) *uci.Section {
	if i := slices.IndexFunc(e.sections, func(s *uci.Section) bool { return s.Type == kind }); i >= 0 {
		return e.sections[i]
	}
	return nil
}

func (e *edit) get(kind, option string) string {
	return e.first(kind).Text(option)
}

// address names an option in the first section of a type, which it adds if need be.
func (e *edit) address(kind, option string) string {
	if e.first(kind) == nil {
		e.sections = append(e.sections, &uci.Section{Type: kind, Name: kind})
		e.run("set", e.name+"."+kind+"="+kind)
	}
	if name := e.first(kind).Name; name != "" {
		return e.name + "." + name + "." + option
	}
	return e.name + ".@" + kind + "[0]." + option
}

func (e *edit) set(kind, option, value string) {
	if current := e.get(kind, option); current != value && (current != "" || option != "enabled" || e.first(kind) == nil) {
		e.run("set", e.address(kind, option)+"="+value)
	}
}

func (e *edit) setList(kind, option string, values []string) {
	if e.get(kind, option) == strings.Join(values, " ") {
		return
	}
	address := e.address(kind, option)
	if e.get(kind, option) != "" {
		e.run("delete", address)
	}
	for _, value := range values {
		e.run("add_list", address+"="+value)
	}
}

func (e *edit) run(args ...string) { e.commands = append(e.commands, args) }

// commit leaves a file that needs no change alone, with its comments.
func (e *edit) commit(ctx context.Context) error {
	if e.commands == nil {
		return nil
	}
	for _, args := range append(e.commands, []string{"commit", e.name}) {
		if _, err := e.machine.Run(ctx, "uci", args...); err != nil {
			_, _ = e.machine.Run(context.WithoutCancel(ctx), "uci", "revert", e.name) // the first error says more
			return fmt.Errorf("/etc/config/%s is unchanged (%w): check that the flash is not full, with 'df /etc'", e.name, err)
		}
	}
	return nil
}
