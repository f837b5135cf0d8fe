package openwrt

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"rbhorst/agent/internal/wifi/plan"
	"rbhorst/cache/durable"
)

// One network more than a radio can have, or one that its hostapd cannot parse, stops them
// all. So each change is on trial until the household's own are seen to have survived it.
const (
	// A reload has taken effect by then, and a radio that had to restart has checked for radar.
	settleTime  = 10 * time.Second
	restartTime = 2 * time.Minute
)

// trialFile names the household's networks. It outlasts the reboot that an owner without Wi-Fi will try.
func (r *Router) trialFile() string {
	if r.ForMesh {
		return "mesh.trial"
	}
	return "wifi.trial"
}

func (r *Router) onTrial() []string {
	text, _ := os.ReadFile(filepath.Join(r.StateDir, r.trialFile())) // without it there is none
	return strings.Fields(string(text))
}

func (r *Router) beginTrial() error {
	household := slices.DeleteFunc(r.OnAir(), plan.IsOurs)
	if len(household) == 0 || len(r.onTrial()) > 0 {
		return nil
	}
	dir, err := os.OpenRoot(r.StateDir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return durable.Replace(dir, r.trialFile(), []byte(strings.Join(household, " ")))
}

func (r *Router) judgeTrial(ctx context.Context) error {
	household := r.onTrial()
	if len(household) == 0 {
		return nil
	}
	for began := time.Now(); time.Since(began) < restartTime; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Second):
		}
		onAir := r.OnAir()
		if time.Since(began) >= settleTime && !slices.ContainsFunc(household, func(d string) bool { return !slices.Contains(onAir, d) }) {
			return r.endTrial()
		}
	}
	harm := fmt.Errorf("%w: see 'logread -e hostapd', and name another radio in the section", plan.ErrHarmful)
	return errors.Join(harm, r.Remove(ctx))
}

func (r *Router) endTrial() error {
	if err := os.Remove(filepath.Join(r.StateDir, r.trialFile())); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}
