// Package setup takes an OpenWrt router from a fresh package to a running cache.
// It changes the router only through uci, block and the init script, and only
// after its owner has agreed. It never formats a disk.
package setup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"rbhorst/agent/internal/api"
	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/intercept"
	"rbhorst/agent/internal/machine"
	"rbhorst/agent/internal/network"
	"rbhorst/agent/internal/units"
)

const (
	startPatience = 30 * time.Second
	pollEvery     = 250 * time.Millisecond
)

var errDeclined = errors.New("stopped at your wish; rbhorst's configuration is unchanged")

// Choices are what the owner has decided already. The rest is found or proposed.
type Choices struct{ Dir, Size, Device string }

// A Wizard runs the set-up once.
type Wizard struct {
	Choices
	Machine machine.Machine
	Network network.Snapshot
	Out     io.Writer
	Confirm func(question string) (bool, error)
	Status  func(ctx context.Context, socket string) (api.Status, error)
}

// A Result is what was set up.
type Result struct {
	Dir     string   `json:"dir"`
	Size    string   `json:"size"` // empty for half of the free space
	Devices []string `json:"devices"`
}

// Run returns when the agent caches and intercepts, or with what stands against it.
func (w *Wizard) Run(ctx context.Context) (Result, error) {
	if !w.Machine.Has(machine.InitScript) || !w.Machine.IsOpenWrt() {
		return Result{}, errors.New("setup is for OpenWrt with the rbhorst package installed: elsewhere, write " +
			config.DefaultFile + " as docs/installing.md shows, and check it with 'rbhorst doctor'")
	}
	text := []byte(w.Machine.Read(config.DefaultFile))
	current, err := config.Parse(config.DefaultFile, text, config.User{Root: true})
	if err != nil {
		return Result{}, fmt.Errorf("mend the configuration first:\n%w", err)
	}
	edit, err := w.begin(ctx, "rbhorst")
	if err != nil {
		return Result{}, err
	}

	var r Result
	if r.Devices, err = w.findLAN(ctx, edit); err != nil {
		return r, err
	}
	if r.Dir, r.Size, err = w.findFolder(ctx, edit); err != nil {
		return r, err
	}
	fmt.Fprintf(w.Out, "rbhorst will:\n  keep up to %s in %s\n  intercept port 80 from %s\n  start now, and at every boot\n",
		describeSize(r.Size), r.Dir, strings.Join(r.Devices, ", "))
	if err := w.ask("Go ahead?"); err != nil {
		return r, err
	}
	if err := w.apply(ctx, edit, r); err != nil {
		return r, err
	}
	return r, w.awaitAgent(ctx, current.Socket, r)
}

// Check reports a choice that is wrong whatever the router.
func (c Choices) Check() error {
	if bytes, ok := units.ParseSize(c.Size); c.Size != "" && (!ok || bytes < 1<<20) {
		return fmt.Errorf("--size cannot be %q: write a number and a unit, as in 100G", c.Size)
	}
	if c.Dir != "" && !strings.HasPrefix(c.Dir, "/") {
		return fmt.Errorf("--dir cannot be %q: write a full path, as in /mnt/usb/rbhorst", c.Dir)
	}
	return nil
}

func describeSize(size string) string {
	if bytes, ok := units.ParseSize(size); ok {
		return units.Size(bytes)
	}
	return "half of the free space"
}

func (w *Wizard) ask(question string) error {
	agreed, err := w.Confirm(question)
	if err == nil && !agreed {
		return errDeclined
	}
	return err
}

func (w *Wizard) apply(ctx context.Context, edit *edit, r Result) error {
	edit.enable("agent")
	edit.set("cache", "dir", r.Dir)
	edit.set("cache", "size", r.Size)
	edit.set("cache", "require_mount", "1")
	edit.enable("cache")
	edit.setList("intercept", "device", r.Devices)
	edit.enable("intercept")
	if err := edit.commit(ctx); err != nil {
		return err
	}
	for _, action := range []string{"enable", "reload"} { // a reload starts what is not running
		if _, err := w.Machine.Run(ctx, machine.InitScript, action); err != nil {
			return fmt.Errorf("the configuration is written, but the service failed (%w): see 'logread -e rbhorst'", err)
		}
	}
	return nil
}

func (w *Wizard) awaitAgent(ctx context.Context, socket string, r Result) error {
	for deadline := time.Now().Add(startPatience); ; time.Sleep(pollEvery) {
		status, err := w.Status(ctx, socket)
		switch {
		case err == nil && works(status, r):
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case time.Now().Before(deadline):
		case err != nil || len(status.Problems) == 0:
			return errors.New("the configuration is written, but the agent has not taken it up: see 'logread -e rbhorst' and 'rbhorst doctor'")
		default:
			return fmt.Errorf("the agent runs, but:\n  %s", strings.Join(status.Problems, "\n  "))
		}
	}
}

func works(status api.Status, r Result) bool {
	intercepts := slices.ContainsFunc(status.Intercept.Devices, func(d intercept.DeviceStatus) bool {
		return d.Problem == "" && slices.Contains(r.Devices, d.Name)
	})
	return intercepts && status.Cache.Online && status.Cache.Dir == r.Dir && !status.Outdated
}
