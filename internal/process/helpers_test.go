package process

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/lifeguard-runtime/lifeguard/internal/config"
	"github.com/lifeguard-runtime/lifeguard/internal/process/proc"
	"github.com/lifeguard-runtime/lifeguard/internal/provider/providertest"
)

const (
	patience = 30 * time.Second
	poll     = 5 * time.Millisecond
	hostFlag = "-fake-host"
)

func TestMain(m *testing.M) {
	providertest.Main()
	if len(os.Args) == 3 && os.Args[1] == hostFlag {
		fakeHost(os.Args[2])
	}
	goleak.VerifyTestMain(m)
}

// fakeHost runs one stubborn tree until it is killed or its input ends.
func fakeHost(dir string) {
	s := task("stubborn", "grandchild", "hang")
	s.Scratch, s.Records, s.Stdout = filepath.Join(dir, "scratch"), filepath.Join(dir, "records"), os.Stdout
	tree, err := Start(s)
	if err != nil {
		panic(err)
	}
	fmt.Printf("program %d\nkeeper %d\n", tree.PID(), tree.record.Keeper.PID)
	_, _ = io.ReadAll(os.Stdin)
	os.Exit(0)
}

type buffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// process waits for the line "label PID" and returns that process.
func (b *buffer) process(t *testing.T, label string) proc.ID {
	t.Helper()
	line := regexp.MustCompile(label + ` (\d+)\n`)
	require.Eventually(t, func() bool { return line.MatchString(b.String()) }, patience, poll)
	pid, _ := strconv.Atoi(line.FindStringSubmatch(b.String())[1])
	return find(t, pid)
}

func find(t *testing.T, pid int) proc.ID {
	t.Helper()
	p, ok := proc.Find(pid)
	require.True(t, ok)
	return p.ID
}

func task(steps ...string) Spec {
	return Spec{Program: providertest.Program(providertest.Task), Args: steps}
}

func shell(script string, args ...string) Spec {
	return Spec{Program: config.Program{Command: []string{"sh", "-c", script, "sh"}}, Args: args}
}

func withFolders(t *testing.T, s Spec) Spec {
	dir := t.TempDir()
	if s.Scratch == "" {
		s.Scratch = filepath.Join(dir, "scratch")
	}
	s.Records = filepath.Join(dir, "records")
	return s
}

func start(t *testing.T, s Spec) (*Tree, *buffer) {
	t.Helper()
	out := &buffer{}
	s.Stdout, s.Stderr = out, out
	tree, err := Start(withFolders(t, s))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, tree.Stop(0)) })
	return tree, out
}

// run returns all that a program prints.
func run(t *testing.T, s Spec) string {
	t.Helper()
	tree, out := start(t, s)
	await(t, tree.Done())
	return out.String()
}

func await(t *testing.T, event <-chan struct{}) {
	t.Helper()
	select {
	case <-event:
	case <-time.After(patience):
		t.Fatal("timed out")
	}
}

func alive(id proc.ID) bool {
	p, ok := proc.Find(id.PID)
	return ok && p.ID == id && !p.Dead
}

// reaped is false for a zombie.
func reaped(id proc.ID) bool {
	p, ok := proc.Find(id.PID)
	return !ok || p.ID != id
}

func writeFile(t *testing.T, path, text string, mode os.FileMode) string {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(text), mode))
	return path
}

func needLinux(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux lets a keeper adopt orphans")
	}
}

func needSandbox(t *testing.T) {
	if ok, detail := Sandbox(); !ok {
		t.Skip(detail)
	}
}
