package process

import "os"

// Sandbox reports whether this kernel can confine a program fully. The detail
// names what is missing.
func Sandbox() (ok bool, detail string) {
	return false, "macOS has no Landlock, so programs run unconfined"
}

func newRuleset([]grant) (*os.File, error) { return nil, nil }
