package manage

import (
	"context"
	"fmt"
	"slices"

	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/uci"
)

// ListHosts adds to those whose HTTPS is cached.
func (e *Editor) ListHosts(ctx context.Context, hosts ...string) error {
	return e.extend(ctx, "host", e.HTTPS.Hosts, hosts, config.Domain)
}

// Enrol adds to the devices whose HTTPS is cached.
func (e *Editor) Enrol(ctx context.Context, devices ...string) error {
	return e.extend(ctx, "device", e.HTTPS.Devices(), devices, config.Device)
}

func (e *Editor) extend(ctx context.Context, option string, list, more []string, parse func(string) (string, error)) error {
	for _, text := range more {
		item, err := parse(text)
		if err != nil {
			return fmt.Errorf("a %s cannot be %.80q: %w", option, text, err)
		} else if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return e.changeHTTPS(ctx, setList(option, list...))
}

// Unlist takes hosts and devices out again.
func (e *Editor) Unlist(ctx context.Context, items ...string) error {
	hosts, devices := slices.Clone(e.HTTPS.Hosts), e.HTTPS.Devices()
	for _, text := range items {
		host, _ := config.Domain(text) // it is one or the other
		device, _ := config.Device(text)
		if i := slices.Index(hosts, host); i >= 0 {
			hosts = slices.Delete(hosts, i, i+1)
		} else if i := slices.Index(devices, device); i >= 0 {
			devices = slices.Delete(devices, i, i+1)
		} else {
			return fmt.Errorf("%.80q is neither listed nor enrolled: 'rbhorst https' shows what is", text)
		}
	}
	return e.changeHTTPS(ctx, setList("host", hosts...), setList("device", devices...))
}

func (e *Editor) changeHTTPS(ctx context.Context, changes ...uci.Change) error {
	if err := e.mayChange("https", e.HTTPSOff); err != nil {
		return err
	}
	return e.change(ctx, "https", changes...)
}
