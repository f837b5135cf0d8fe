package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
)

// summarise prints the counts, and fails if they are too low for the run to mean anything.
func (s *soak) summarise(ctx context.Context, length time.Duration, faults []*fault) error {
	if err := s.eachHome(func(h *home) error { return h.takeStock(ctx) }); err != nil {
		return err
	}
	var (
		done          work
		evicted, peak int64
		amounts, felt []string
		err           error
	)
	for _, h := range s.homes {
		done.add(h.done)
		evicted, peak = evicted+h.evicted, max(peak, h.peak)
	}
	// The floors are about a tenth of what two cores give, so that a busy machine passes.
	for _, a := range []struct {
		name                  string
		bytes, leastPerSecond int64
	}{
		{"delivered", s.views.delivered.Load(), 5 * mib},
		{"hit", done.hit, 3 * mib},
		{"shared", done.shared, 400 * kib},
		{"prefetched", done.prefetched, 200 * kib},
		{"evicted", evicted, mib},
	} {
		amounts = append(amounts, fmt.Sprintf("%d %s", a.bytes/mib, a.name))
		if least := a.leastPerSecond * int64(length/time.Second); a.bytes < least {
			err = errors.Join(err, fmt.Errorf("only %d bytes were %s, of at least %d", a.bytes, a.name, least))
		}
	}
	for _, f := range faults {
		felt = append(felt, fmt.Sprintf("%d %s", f.struck, f.unit))
		if f.struck == 0 {
			err = errors.Join(err, fmt.Errorf("there were no %s", f.unit))
		}
	}
	whole, abandoned, broken := s.views.whole.Load(), s.views.abandoned.Load(), s.views.broken.Load()
	if broken > whole+abandoned {
		err = errors.Join(err, errors.New("most requests failed"))
	}

	fmt.Printf("requests  %d whole, %d abandoned, %d broken off or refused\n", whole, abandoned, broken)
	fmt.Printf("MiB       %s\n", strings.Join(amounts, ", "))
	fmt.Printf("faults    %s\n", strings.Join(felt, ", "))
	fmt.Printf("memory    at most %d MiB resident, of %d\n", peak/mib, memoryCap/mib)
	return err
}
