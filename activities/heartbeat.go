package activities

import (
	"context"
	"time"

	"go.temporal.io/sdk/activity"
)

// HeartbeatInterval is how often a running activity reports in. That is how
// Temporal notices a lost host, and how an activity learns of cancellation.
const HeartbeatInterval = time.Second

// heartbeat reports in until its result is called. Quick activities send nothing.
func heartbeat(ctx context.Context) func() {
	beating, stop := context.WithCancel(ctx)
	first := time.AfterFunc(HeartbeatInterval, func() {
		for ticks := time.Tick(HeartbeatInterval); beating.Err() == nil; {
			activity.RecordHeartbeat(ctx)
			select {
			case <-ticks:
			case <-beating.Done():
			}
		}
	})
	return func() {
		first.Stop()
		stop()
	}
}
