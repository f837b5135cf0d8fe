package main

import (
	"context"
	"math/rand/v2"
	"time"
)

// dice make one actor's choices.
type dice struct{ *rand.Rand }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func between[T ~int64](d dice, least, most T) T { return least + T(d.Int64N(int64(most-least)+1)) }

func pick[T any](d dice, from []T) T { return from[d.IntN(len(from))] }

// favour picks the first more often, as audiences do, so that there are hits.
func favour[T any](d dice, from []T) T { return from[min(d.IntN(len(from)), d.IntN(len(from)))] }

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return ctx.Err() == nil
	}
}
