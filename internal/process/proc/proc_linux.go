package proc

import (
	"bytes"
	"os"
	"strconv"
)

// Table lists the processes that can be seen.
func Table() ([]Info, error) {
	entries, err := os.ReadDir("/proc")
	var table []Info
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if p, ok := Find(pid); ok {
				table = append(table, p)
			}
		}
	}
	return table, err
}

// Find returns the process that has the PID now.
func Find(pid int) (Info, bool) {
	// Positions in /proc/PID/stat, counted from the field after the name.
	const state, parent, group, session, threads, start = 0, 1, 2, 3, 17, 19
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	// The name may itself hold spaces and parentheses.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if err != nil || len(fields) <= start {
		return Info{}, false
	}
	number := func(i int) uint64 {
		n, _ := strconv.ParseUint(string(fields[i]), 10, 64)
		return n
	}
	return Info{
		ID:     ID{PID: pid, Start: number(start)},
		Parent: int(number(parent)), Group: int(number(group)), Session: int(number(session)),
		// A process whose first thread has exited shows as a zombie while the rest run.
		Dead: (fields[state][0] == 'Z' || fields[state][0] == 'X') && number(threads) <= 1,
	}, true
}

// HasEnv reports whether the process was started with the NAME=value entry.
func HasEnv(pid int, entry string) bool {
	env, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/environ")
	return bytes.Contains(env, []byte(entry+"\x00"))
}

// BootID identifies this boot of this machine.
func BootID() (string, error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(bytes.TrimSpace(id)), err
}
