// Package proc owns reading the system's process table, and signalling a
// process without trusting its PID alone. Package keeper imports it, so the
// same restraint on imports applies.
package proc

import (
	"os"
	"syscall"
)

// ID names one process for the length of a boot. A PID alone does not: the
// kernel reuses them.
type ID struct {
	PID int `json:"pid"`
	// Start is the start time, in the system's own unit.
	Start uint64 `json:"start"`
}

// Info is one row of the process table.
type Info struct {
	ID
	Parent, Group, Session int
	// Dead is set for a process that has exited and is not yet reaped.
	Dead bool
}

// Signal signals the process if it still exists.
func (id ID) Signal(sig syscall.Signal) {
	// On Linux this holds a pidfd, so the PID cannot change hands after the check.
	p, err := os.FindProcess(id.PID)
	if err != nil {
		return
	}
	defer func() { _ = p.Release() }()
	if now, ok := Find(id.PID); ok && now.ID == id {
		_ = p.Signal(sig) // It may exit at any moment; callers look again.
	}
}

// Family returns the live processes in the table that root accepts or that
// descend from one that it accepts.
func Family(table []Info, root func(Info) bool) []Info {
	var queue, live []Info
	children := map[int][]Info{}
	for _, p := range table {
		if root(p) {
			queue = append(queue, p)
		} else {
			children[p.Parent] = append(children[p.Parent], p)
		}
	}
	for i := 0; i < len(queue); i++ {
		p := queue[i]
		queue = append(queue, children[p.PID]...)
		if !p.Dead {
			live = append(live, p)
		}
	}
	return live
}
