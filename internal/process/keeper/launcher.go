package keeper

import (
	"os"
	"syscall"
)

// launcherName is the argv[0] that makes a binary a launcher. It takes the
// keeper's arguments and environment.
const launcherName = "lifeguard-launcher"

// The descriptors that a launcher inherits, after the program's standard three.
const (
	failureFD = 3 + iota
	launcherRulesetFD
)

// launch replaces this process with the program. It returns only on failure.
func launch(confined bool, dir string, argv []string) error {
	syscall.CloseOnExec(failureFD)
	if err := syscall.Chdir(dir); err != nil {
		return err
	}
	var env []string
	for _, entry := range os.Environ() {
		if n := len(EnvPrefix); len(entry) > n && entry[:n] == EnvPrefix {
			env = append(env, entry[n:])
		}
	}
	if err := restrict(confined); err != nil {
		return err
	}
	return syscall.Exec(argv[0], argv, env)
}
