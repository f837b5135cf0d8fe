package agent

import (
	"context"
	"os"
	"time"

	"rbhorst/agent/internal/api"
	"rbhorst/agent/internal/config"
	"rbhorst/agent/internal/wifi/plan"
	"rbhorst/cache"
)

// Status implements [api.Agent].
func (a *agent) Status() api.Status {
	counters, current := a.cache.Counters(), a.config.Load()
	s := api.Status{
		Version: a.Version, PID: os.Getpid(), UptimeSeconds: int64(time.Since(a.started).Seconds()), Config: current.File,
		Cache: a.cache.Status(), Traffic: api.Traffic{Saved: counters.Saved(), Counters: counters},
		Intercept: a.keeper.Status(), Overlay: a.overlay.Status(), Proxy: a.listeners.proxyAddresses(), Connections: a.server.Connections(),
		Prefetch: a.prefetch.Status(), WiFi: a.WiFi(), Problems: []string{}, Outdated: current.Outdated(config.CurrentUser()),
	}
	if refusal := a.refusal.Load(); refusal != nil {
		s.ReloadError = (*refusal).Error()
		s.Problems = append(s.Problems, s.ReloadError)
	}
	if s.Cache.Problem != "" {
		s.Problems = append(s.Problems, s.Cache.Problem)
	}
	for _, d := range s.Intercept.Devices {
		if d.Problem != "" && (s.WiFi.Up || !plan.IsOurs(d.Name)) {
			s.Problems = append(s.Problems, d.Name+": "+d.Problem)
		}
	}
	s.Problems = append(s.Problems, s.WiFi.Problems...)
	return s
}

// ReloadNow implements [api.Agent].
func (a *agent) ReloadNow(ctx context.Context) error {
	result := make(chan error, 1)
	select {
	case a.reloads <- result:
		return <-result
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Fetch implements [api.Agent]. Whoever can open the socket is on the router, and
// so may reach any address.
func (a *agent) Fetch(ctx context.Context, req api.FetchRequest, progress func(stored, size int64)) (cache.Title, error) {
	return a.fetcher().Fetch(ctx, cache.Job{URL: req.URL, Pin: req.Pin, Local: true, Taste: a.prefetch.Taste(), Progress: progress})
}

// Each implements [api.Agent].
func (a *agent) Each(ctx context.Context, selection cache.Selection, action cache.Action, report func(cache.Title, []int) error) error {
	return a.cache.Each(ctx, selection, action, report)
}
