package proc

import (
	"bytes"

	"golang.org/x/sys/unix"
)

// Table lists the processes that can be seen.
func Table() ([]Info, error) {
	rows, err := unix.SysctlKinfoProcSlice("kern.proc.all")
	table := make([]Info, len(rows))
	for i := range rows {
		table[i] = info(&rows[i])
	}
	return table, err
}

// Find returns the process that has the PID now.
func Find(pid int) (Info, bool) {
	row, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil || int(row.Proc.P_pid) != pid {
		return Info{}, false
	}
	return info(row), true
}

func info(row *unix.KinfoProc) Info {
	const zombie = 5 // SZOMB
	pid := int(row.Proc.P_pid)
	session := -1
	if pid > 0 { // To getsid, 0 means the caller.
		session, _ = unix.Getsid(pid)
	}
	return Info{
		ID:     ID{PID: pid, Start: uint64(row.Proc.P_starttime.Nano())},
		Parent: int(row.Eproc.Ppid), Group: int(row.Eproc.Pgid), Session: session,
		Dead: row.Proc.P_stat == zombie,
	}
}

// HasEnv reports whether the process was started with the NAME=value entry.
func HasEnv(pid int, entry string) bool {
	argsAndEnv, _ := unix.SysctlRaw("kern.procargs2", pid)
	return bytes.Contains(argsAndEnv, []byte(entry+"\x00"))
}

// BootID identifies this boot of this machine.
func BootID() (string, error) { return unix.Sysctl("kern.bootsessionuuid") }
