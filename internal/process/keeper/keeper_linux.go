package keeper

import (
	"math"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

const adoptsOrphans = true

// Executable returns a path to the running binary, which stays valid after an
// upgrade has replaced the file.
func Executable() (string, error) { return "/proc/self/exe", nil }

func becomeKeeper() error {
	_ = os.WriteFile("/proc/self/comm", []byte("lifeguard-keep"), 0) // Or ps would show "exe".
	return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
}

func launcherAttr() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// restrict gives up, for the calling thread and whatever it executes, all that
// a program must not have.
func restrict(confined bool) error {
	// Landlock does not check descriptors that are already open, and the host
	// may have inherited some. Kernels too old for this call have no Landlock.
	_ = unix.CloseRange(failureFD, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	// Root's capabilities reach past Landlock, to other processes' environments
	// for one. With no_new_privs set, exec does not give them back.
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		return err
	}
	if !confined {
		return nil
	}
	if _, _, errno := unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, launcherRulesetFD, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
