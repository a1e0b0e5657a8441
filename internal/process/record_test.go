package process

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lifeguard-runtime/lifeguard/internal/process/proc"
)

// hostedTree is a tree under a host in another process.
type hostedTree struct {
	dir                         string
	host                        *exec.Cmd
	keeper, program, grandchild proc.ID
}

func startHost(t *testing.T) hostedTree {
	needLinux(t)
	h, out := hostedTree{dir: t.TempDir()}, &buffer{}
	self, err := os.Executable()
	require.NoError(t, err)
	h.host = exec.Command(self, hostFlag, h.dir)
	h.host.Stdout = out
	_, err = h.host.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, h.host.Start())
	t.Cleanup(h.killHost)
	h.keeper, h.program, h.grandchild = out.process(t, "keeper"), out.process(t, "program"), out.process(t, "grandchild")
	t.Cleanup(func() { h.grandchild.Signal(syscall.SIGKILL) })
	return h
}

func (h hostedTree) killHost() {
	_ = h.host.Process.Kill()
	_ = h.host.Wait()
}

func (h hostedTree) dead() bool { return !alive(h.keeper) && !alive(h.program) && !alive(h.grandchild) }

func (h hostedTree) sweep(t *testing.T) {
	require.NoError(t, Sweep(filepath.Join(h.dir, "records")))
	assert.True(t, h.dead())
	assert.NoDirExists(t, filepath.Join(h.dir, "scratch"))
	records, err := os.ReadDir(filepath.Join(h.dir, "records"))
	require.NoError(t, err)
	assert.Empty(t, records)
}

func TestATreeDiesWithItsHost(t *testing.T) {
	h := startHost(t)
	h.killHost()
	require.Eventually(t, h.dead, patience, poll)
	h.sweep(t)
}

func TestSweepWaitsForATreeThatItsKeeperHasNotKilledYet(t *testing.T) {
	h := startHost(t)
	h.keeper.Signal(syscall.SIGSTOP)
	h.killHost()
	h.sweep(t)
}

func TestSweepFindsOrphansWhoseKeeperDiedWithTheHost(t *testing.T) {
	h := startHost(t)
	require.NoError(t, h.host.Process.Signal(syscall.SIGSTOP))
	var status syscall.WaitStatus
	_, err := syscall.Wait4(h.host.Process.Pid, &status, syscall.WUNTRACED, nil)
	require.NoError(t, err)
	h.keeper.Signal(syscall.SIGKILL)
	h.killHost()
	require.Eventually(t, func() bool { return !alive(h.program) }, patience, poll, "the program dies with its keeper")
	require.True(t, alive(h.grandchild))
	h.sweep(t)
}

func TestSweepNeverTrustsAPIDAlone(t *testing.T) {
	bystander := exec.Command("sleep", "600")
	bystander.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	require.NoError(t, bystander.Start())
	defer func() { _, _ = bystander.Process.Kill(), bystander.Wait() }()
	now := find(t, bystander.Process.Pid)
	earlier := proc.ID{PID: now.PID, Start: now.Start - 1}
	boot, err := proc.BootID()
	require.NoError(t, err)

	dir := t.TempDir()
	require.NoError(t, record{Boot: boot, Keeper: earlier, Program: earlier, Group: now.PID, Marker: "A"}.write(filepath.Join(dir, "reused.json")))
	require.NoError(t, record{Boot: "another", Keeper: now, Program: now, Group: now.PID, Marker: "B"}.write(filepath.Join(dir, "rebooted.json")))
	writeFile(t, filepath.Join(dir, "torn.json"), `{"boot_id":`, 0o600)
	require.NoError(t, Sweep(dir))
	assert.True(t, alive(now))
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
	assert.NoError(t, Sweep(filepath.Join(dir, "absent")))
}
