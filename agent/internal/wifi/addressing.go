package wifi

import (
	"context"
	"slices"
	"sync"

	"rbhorst/agent/internal/wifi/dhcp"
	"rbhorst/agent/internal/wifi/plan"
)

// addressing gives the guests their addresses.
type addressing struct {
	served  []plan.Network // nil while stopped
	cancel  context.CancelFunc
	serving sync.WaitGroup
}

// serve leaves alone what runs already, since leases are only in memory.
func (a *addressing) serve(ctx context.Context, networks []plan.Network, advertise bool) {
	if slices.Equal(a.served, networks) {
		return
	}
	a.stop()
	ctx, a.cancel = context.WithCancel(ctx)
	a.served = networks
	for _, n := range networks {
		a.serving.Go(func() { dhcp.Serve(ctx, n.Bridge(), n.Address) })
		if advertise && n.Address6.IsValid() {
			a.serving.Go(func() { dhcp.Advertise(ctx, n.Bridge(), n.Address6) })
		}
	}
}

func (a *addressing) stop() {
	if a.served != nil {
		a.cancel()
		a.serving.Wait()
		a.served = nil
	}
}
