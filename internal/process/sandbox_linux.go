package process

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The first Landlock ABI with each feature.
const (
	abiRefer    = 2
	abiTruncate = 3
	abiIoctl    = 5
	abiScopes   = 6
)

const (
	readAccess = unix.LANDLOCK_ACCESS_FS_EXECUTE | unix.LANDLOCK_ACCESS_FS_READ_FILE | unix.LANDLOCK_ACCESS_FS_READ_DIR
	// fileAccess is all that a rule on anything but a folder may hold.
	fileAccess = unix.LANDLOCK_ACCESS_FS_EXECUTE | unix.LANDLOCK_ACCESS_FS_READ_FILE | unix.LANDLOCK_ACCESS_FS_WRITE_FILE |
		unix.LANDLOCK_ACCESS_FS_TRUNCATE | unix.LANDLOCK_ACCESS_FS_IOCTL_DEV
	deviceAccess = unix.LANDLOCK_ACCESS_FS_MAKE_CHAR | unix.LANDLOCK_ACCESS_FS_MAKE_BLOCK
)

// landlockABI returns 0 where there is no Landlock.
var landlockABI = sync.OnceValue(func() int {
	abi, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 {
		return 0
	}
	return int(abi)
})

// Sandbox reports whether this kernel can confine a program fully. The detail
// names the mechanism, or what is missing. Start applies as much as there is.
func Sandbox() (ok bool, detail string) { return describeABI(landlockABI()) }

func describeABI(abi int) (ok bool, detail string) {
	switch {
	case abi == 0:
		return false, "Landlock is missing or turned off in this kernel, so programs run unconfined"
	case abi < abiTruncate:
		return false, fmt.Sprintf("Landlock ABI %d cannot stop a program from truncating files or sending signals; Linux 6.12 can", abi)
	case abi < abiScopes:
		return false, fmt.Sprintf("Landlock ABI %d confines files but not signals; Linux 6.12 confines both", abi)
	default:
		return true, fmt.Sprintf("Landlock ABI %d", abi)
	}
}

// handled returns everything that the ABI can deny, networking aside.
func handled(abi int) unix.LandlockRulesetAttr {
	attr := unix.LandlockRulesetAttr{Handled_access_fs: unix.LANDLOCK_ACCESS_FS_MAKE_SYM<<1 - 1}
	if abi >= abiRefer {
		attr.Handled_access_fs |= unix.LANDLOCK_ACCESS_FS_REFER
	}
	if abi >= abiTruncate {
		attr.Handled_access_fs |= unix.LANDLOCK_ACCESS_FS_TRUNCATE
	}
	if abi >= abiIoctl {
		attr.Handled_access_fs |= unix.LANDLOCK_ACCESS_FS_IOCTL_DEV
	}
	if abi >= abiScopes {
		attr.Scoped = unix.LANDLOCK_SCOPE_SIGNAL | unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	return attr
}

// newRuleset builds a Landlock ruleset for the launcher to enforce on itself,
// or returns nil if the kernel has no Landlock. It makes the system calls
// itself because go-landlock can only build a ruleset and enforce it in one
// process, and the launcher must stay free of imports.
func newRuleset(grants []grant) (*os.File, error) {
	if landlockABI() == 0 {
		return nil, nil
	}
	attr := handled(landlockABI())
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return nil, fmt.Errorf("create a Landlock ruleset: %w", errno)
	}
	ruleset := os.NewFile(fd, "landlock")
	for _, g := range grants {
		// An entry that has just vanished, or that the host cannot reach, needs no rule.
		if err := addRule(fd, g, attr.Handled_access_fs); err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EACCES) {
			_ = ruleset.Close()
			return nil, fmt.Errorf("grant access to %s: %w", g.path, err)
		}
	}
	return ruleset, nil
}

func addRule(ruleset uintptr, g grant, access uint64) error {
	// The path was resolved, so a link in it now was swapped in since.
	fd, err := unix.Openat2(unix.AT_FDCWD, g.path, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS})
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	access &^= deviceAccess
	if !g.write {
		access &= readAccess
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		access &= fileAccess
	}
	rule := unix.LandlockPathBeneathAttr{Allowed_access: access, Parent_fd: int32(fd)}
	_, _, errno := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, ruleset, unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0)
	// EBADFD is for objects that Landlock does not govern, such as a mounted namespace.
	if errno != 0 && errno != unix.EBADFD {
		return errno
	}
	return nil
}
