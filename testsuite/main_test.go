package testsuite

import (
	"testing"

	"github.com/lifeguard-runtime/lifeguard/testsuite/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// newRig returns a rig for a parallel test, with the fake providers installed.
func newRig(t *testing.T) *rig.Rig {
	t.Parallel()
	r := rig.New(t)
	r.Install()
	return r
}
