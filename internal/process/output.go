package process

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"
)

// pipeCapacity is the most that a pipe can be made to hold without privilege.
const pipeCapacity = 1 << 20

// output copies one of a program's pipes to a writer. It never waits for the
// end of the pipe, which any descendant can hold open.
type output struct {
	pipe    *os.File
	to      io.Writer
	flushed chan struct{}
	ended   chan struct{}
}

func copyOutput(pipe *os.File, to io.Writer) *output {
	if to == nil {
		to = io.Discard
	}
	o := &output{pipe: pipe, to: to, flushed: make(chan struct{}), ended: make(chan struct{})}
	go o.run()
	return o
}

func (o *output) run() {
	defer close(o.ended)
	buf := make([]byte, 32<<10)
	for {
		n, err := o.pipe.Read(buf)
		o.write(buf[:n])
		if errors.Is(err, os.ErrDeadlineExceeded) {
			_ = o.pipe.SetReadDeadline(time.Time{})
			o.drain(buf)
			o.flushed <- struct{}{}
		} else if err != nil {
			return
		}
	}
}

// write ignores failure, so that a full disk does not block the program.
func (o *output) write(p []byte) {
	if len(p) > 0 {
		_, _ = o.to.Write(p)
	}
}

// drain copies what the pipe holds now, without waiting for more.
func (o *output) drain(buf []byte) {
	raw, err := o.pipe.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		for left := pipeCapacity; left > 0; {
			n, _ := syscall.Read(int(fd), buf)
			if n <= 0 {
				return
			}
			o.write(buf[:n])
			left -= n
		}
	})
}

// flush returns once all that was written to the pipe so far has been copied.
func (o *output) flush() {
	_ = o.pipe.SetReadDeadline(time.Unix(1, 0))
	select {
	case <-o.flushed:
	case <-o.ended:
	}
}

func (o *output) close() {
	o.flush()
	_ = o.pipe.Close()
	<-o.ended
}
