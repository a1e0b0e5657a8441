// An internal test would add its own imports to the package's.

package keeper_test

import (
	_ "net/http" // Stands for the costly packages, which all wait for it.
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lifeguard-runtime/lifeguard/internal/process/keeper"
)

func TestAKeeperTakesOverBeforeTheCostlyInits(t *testing.T) {
	self, err := keeper.Executable()
	require.NoError(t, err)
	noOrders, err := os.Open(os.DevNull)
	require.NoError(t, err)
	defer noOrders.Close()
	cmd := &exec.Cmd{
		Path: self, Args: []string{keeper.Name, keeper.Unconfined, "/", "/bin/true"},
		Env: []string{"GODEBUG=inittrace=1"}, ExtraFiles: []*os.File{noOrders},
	}
	trace, err := cmd.CombinedOutput()
	require.NoError(t, err)
	assert.Contains(t, string(trace), "init os @")
	assert.NotContains(t, string(trace), "init net/http @")
}
