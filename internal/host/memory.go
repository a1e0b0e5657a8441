package host

import (
	"context"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"time"
)

const (
	quietInterval = 10 * time.Second
	// An interval is quiet below quietBytes of allocation, and a burst is
	// burstBytes since the last release.
	quietBytes = 4 << 20
	burstBytes = 256 << 20
)

// releaseMemory gives the garbage of a burst back to the system once the host is
// quiet again. An idle process collects so rarely that it would keep it for minutes.
func releaseMemory(ctx context.Context) {
	allocated := []runtimemetrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	var last, released uint64
	for range ticks(ctx, quietInterval) {
		runtimemetrics.Read(allocated)
		total := allocated[0].Value.Uint64()
		if total-last < quietBytes && total-released > burstBytes {
			debug.FreeOSMemory()
			released = total
		}
		last = total
	}
}
