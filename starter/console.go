package main

import (
	"bufio"
	"errors"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/chzyer/readline"
	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/lifeguard-runtime/lifeguard/internal/config"
)

// typeAhead is how many lines a person can enter while a turn runs.
const typeAhead = 64

// console is the source of input lines. On a terminal it edits them, and takes
// over the app's output so that a banner never garbles the line being typed.
type console struct {
	lines      chan string // closed at the end of input
	interrupts chan struct{}
	editor     *readline.Instance
	terminal   bool
	close      func()
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func openConsole(a *app, plain bool) (*console, error) {
	c := &console{lines: make(chan string, typeAhead), interrupts: make(chan struct{}, 2), terminal: isTerminal(os.Stdin), close: func() {}}
	if plain || a.json || !c.terminal || !isTerminal(os.Stdout) || os.Getenv("TERM") == "dumb" {
		go c.readPlain(os.Stdin)
		return c, nil
	}
	mode := &rawMode{}
	// The history stays in memory: what was said must not reach the disk unsealed.
	var err error
	c.editor, err = readline.NewEx(&readline.Config{
		Prompt: "> ", InterruptPrompt: "\n", EOFPrompt: "\n", FuncMakeRaw: mode.enter, FuncExitRaw: mode.exit,
	})
	if err != nil {
		return nil, err
	}
	stdout, stderr := a.stdout, a.stderr
	a.stdout, a.stderr = c.editor.Stdout(), c.editor.Stderr()
	// The editor's own Close can wait for a key press, so it is left to the exit.
	c.close = sync.OnceFunc(func() {
		mode.retire()
		c.editor.Clean()
		a.stdout, a.stderr = stdout, stderr
	})
	go c.readEdited()
	return c, nil
}

// rawMode switches the terminal for the editor, until it is retired.
type rawMode struct {
	mu      sync.Mutex
	mode    readline.RawMode
	retired bool
}

func (r *rawMode) enter() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.retired {
		return nil
	}
	return r.mode.Enter()
}

func (r *rawMode) exit() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.mode.Exit()
}

func (r *rawMode) retire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.retired = true
	_ = r.mode.Exit() // fails only if the terminal is gone
}

func (c *console) interactive() bool { return c.editor != nil }

// hungUp tells a closed terminal from Ctrl-D; both end the input.
func (c *console) hungUp() bool { return c.terminal && !isTerminal(os.Stdin) }

func (c *console) readEdited() {
	defer close(c.lines)
	for {
		switch text, err := c.editor.Readline(); {
		case errors.Is(err, readline.ErrInterrupt):
			c.interrupts <- struct{}{}
		case err != nil:
			return
		default:
			c.lines <- text
		}
	}
}

// readPlain keeps enough of an overlong line for its turn to be refused.
func (c *console) readPlain(in io.Reader) {
	defer close(c.lines)
	reader := bufio.NewReader(transform.NewReader(in, unicode.BOMOverride(transform.Nop)))
	var text strings.Builder
	for {
		part, more, err := reader.ReadLine()
		if text.Len() <= config.MaxTurnBytes {
			text.Write(part)
		}
		if !more && (err == nil || text.Len() > 0) {
			c.lines <- text.String()
			text.Reset()
		}
		if err != nil {
			return
		}
	}
}
