package process

import (
	"os/exec"

	"github.com/lifeguard-runtime/lifeguard/internal/config"
)

// Find returns the file that Start would run, or why it could not.
func Find(p config.Program) (string, error) {
	path, err := Spec{Program: p}.executable()
	if err != nil {
		return "", err
	}
	if _, err := exec.LookPath(path); err != nil {
		return "", startFault(err)
	}
	return path, nil
}
