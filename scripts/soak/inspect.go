package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// settleTime outlasts the agent's longest idle timeout. Only a failing run waits so long.
const settleTime = 150 * time.Second

// inspect is the check at the end, with the faults lifted and the traffic stopped.
func (s *soak) inspect(ctx context.Context) error {
	settled := func(check func(*home, context.Context) error) func(*home) error {
		return func(h *home) error { return eventually(ctx, func() error { return check(h, ctx) }) }
	}
	// Each step ends in all homes before the next, since neighbours keep each other busy.
	for _, step := range []func(*home) error{
		settled((*home).checkAccount), // before playing evicts the evidence
		func(h *home) error { return s.newViewer(h).playAll(ctx) },
		settled((*home).checkHoldings),
		settled((*home).checkAccount),
		func(h *home) error { _, err := h.command(ctx, "cache", "rm", "--all"); return err },
		settled((*home).checkEmpty),
		func(h *home) error { return errors.Join(h.checkBans(ctx), h.checkMemory()) },
		(*home).retire,
	} {
		if err := s.eachHome(step); err != nil {
			return err
		}
	}
	return nil
}

// eventually returns the check's last complaint, if it does not pass in time.
func eventually(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(settleTime); ; {
		if err := check(); err == nil || time.Now().After(deadline) || !sleep(ctx, 250*time.Millisecond) {
			return err
		}
	}
}

// checkBans fails if a fault was taken for a neighbour's lie.
func (h *home) checkBans(ctx context.Context) error {
	out, err := h.command(ctx, "peers", "--json")
	if err != nil {
		return err
	}
	var peers []struct{ Name, Banned string }
	err = json.Unmarshal(out, &peers)
	for _, p := range peers {
		if p.Banned != "" {
			err = errors.Join(err, fmt.Errorf("it banned %s, who is honest: %s", p.Name, p.Banned))
		}
	}
	return err
}

// retire stops the agent, and looks for panics that it survived.
func (h *home) retire() error {
	h.up = false
	err := h.agent.Stop()
	for line := range strings.Lines(h.agent.Log()) {
		if strings.Contains(line, "panic") {
			return errors.Join(err, errors.New(strings.TrimSpace(line)))
		}
	}
	return err
}
