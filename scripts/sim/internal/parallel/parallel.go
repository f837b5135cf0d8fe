// Package parallel spreads independent runs over the cores.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Map returns run(0) to run(n-1) in order, so that no result depends on the number of cores.
func Map[T any](n int, run func(int) T) []T {
	results := make([]T, n)
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(next.Add(1) - 1); i < n; i = int(next.Add(1) - 1) {
				results[i] = run(i)
			}
		})
	}
	workers.Wait()
	return results
}
