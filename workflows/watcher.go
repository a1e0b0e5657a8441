package workflows

import (
	"time"

	"go.temporal.io/sdk/workflow"
)

// schedule is when a watcher next looks.
type schedule struct {
	Due time.Time `json:"due"`
	// Asked means now, whatever Due says.
	Asked bool `json:"asked"`
}

// watcher is a timer and selector loop around one check.
type watcher struct {
	*schedule
	summary string
	wakeups workflow.Channel

	rounds    int // checks finished in this run
	checking  bool
	answering bool // the running check was asked for
}

func newWatcher(ctx workflow.Context, s *schedule, summary string) watcher {
	return watcher{schedule: s, summary: summary, wakeups: workflow.NewBufferedChannel(ctx, 1)}
}

// changeoverRest is the pause between checks while a changeover is waiting. Very
// frequent checks would otherwise keep it waiting while the history grows.
const changeoverRest = 10 * time.Second

// watch runs check whenever it is due or asked for, until ctx ends. check sets
// the next Due.
func (m *mount) watch(ctx workflow.Context, w *watcher, check func(workflow.Context)) {
	for ctx.Err() == nil {
		if !w.due(ctx) {
			sleep(ctx, w.Due, w.summary, w.wakeups)
			continue
		}
		release := m.hold()
		w.checking, w.answering, w.Asked = true, w.Asked, false
		check(ctx)
		w.checking, w.answering = false, false
		w.rounds++
		release()
		if m.historyFull(ctx) && !w.Asked && ctx.Err() == nil {
			sleep(ctx, now(ctx).Add(changeoverRest), "rest until the changeover", w.wakeups)
		}
	}
}

// sleep waits until a time, a wake-up or the end of ctx. It may return early.
func sleep(ctx workflow.Context, until time.Time, summary string, wakeups workflow.ReceiveChannel) {
	timerCtx, cancel := workflow.WithCancel(ctx)
	defer cancel()
	timer := workflow.NewTimerWithOptions(timerCtx, min(until.Sub(now(ctx)), longestTimer), workflow.TimerOptions{Summary: summary})
	selector := workflow.NewSelector(ctx).AddFuture(timer, func(workflow.Future) {})
	if wakeups != nil {
		wakeups.ReceiveAsync(nil) // the caller has just read the schedule
		selector.AddReceive(wakeups, func(c workflow.ReceiveChannel, _ bool) { c.ReceiveAsync(nil) })
	}
	selector.Select(ctx)
}

func (w *watcher) due(ctx workflow.Context) bool { return w.Asked || !now(ctx).Before(w.Due) }

// wake makes the loop read its schedule again.
func (w *watcher) wake() { w.wakeups.SendAsync(struct{}{}) }

func (w *watcher) ask() {
	w.Asked = true
	w.wake()
}

func (w *watcher) rechecking() bool { return w.Asked || w.answering }

// upToDate returns a test for "every check that is owed now has finished". It
// counts rounds, so a watcher that is always due again cannot starve its caller.
func (w *watcher) upToDate(ctx workflow.Context) func() bool {
	target := w.rounds
	if w.checking {
		target++
	}
	if w.Asked || !w.checking && w.due(ctx) {
		target++
		w.ask()
	}
	return func() bool { return w.rounds >= target }
}

// catchUp waits for the checks that are owed now, or until giveUp.
func (m *mount) catchUp(ctx workflow.Context, giveUp func() bool) {
	polled, read := m.withdrawal.upToDate(ctx), m.lifecycle.upToDate(ctx)
	wait(ctx, func() bool { return polled() && read() || giveUp() })
}
