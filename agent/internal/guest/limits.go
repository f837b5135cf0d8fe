package guest

import (
	"errors"
	"maps"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

// A device has a few tries, and then one a minute. All together have more, so that it takes
// several to shut the others out, but few enough that no code can be guessed.
const (
	deviceTries, deviceEvery = 6, time.Minute
	allTries, allEvery       = 40, 10 * time.Second
)

// ErrTooMany says that a visitor must wait.
var ErrTooMany = errors.New("there have been too many tries: wait a minute")

type limits struct {
	all     *rate.Limiter
	devices map[netip.Addr]*rate.Limiter
}

// Allow counts a try by the device at an address, or refuses it.
func (d *Desk) Allow(from netip.Addr) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := &d.limits
	if l.all == nil {
		l.all, l.devices = rate.NewLimiter(rate.Every(allEvery), allTries), map[netip.Addr]*rate.Limiter{}
	}
	maps.DeleteFunc(l.devices, func(_ netip.Addr, own *rate.Limiter) bool { return own.Tokens() >= deviceTries })
	own := l.devices[from]
	if own == nil {
		own = rate.NewLimiter(rate.Every(deviceEvery), deviceTries)
	}
	if own.Tokens() < 1 || !l.all.Allow() || !own.Allow() {
		return ErrTooMany
	}
	l.devices[from] = own
	return nil
}
