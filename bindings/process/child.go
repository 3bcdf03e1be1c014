package process

import (
	"context"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"runtime/metrics"
	"strconv"
	"syscall"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/rpc"
)

// memoryExit is the exit status of a child that passed its memory limit.
const memoryExit = 3

type pipes struct {
	io.ReadCloser
	io.WriteCloser
}

func (p pipes) Close() error {
	p.WriteCloser.Close()
	return p.ReadCloser.Close()
}

// Child is what runs in a child process. It returns the handler of the parent's calls.
type Child func(parent api.Caller) api.Caller

// Main turns this process into a child, never to return, if Start has started it
// with the given command. Otherwise it does nothing.
func Main(command string, open Child) {
	if !startedAs(command) {
		return
	}
	memory, _ := strconv.ParseInt(os.Args[2], 10, 64) // Start has written it
	serve(memory, open)
	os.Exit(0)
}

func startedAs(command string) bool { return len(os.Args) == 3 && os.Args[1] == command }

// serve is the child's side. It serves the parent on its standard input and output
// with the handler that open returns, and returns when the parent is gone, whatever
// the handler is doing.
func serve(memory int64, open Child) {
	// The parent decides when to stop, after the work in hand.
	signal.Ignore(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	debug.SetMemoryLimit(memory * 3 / 4)
	debug.SetMaxStack(int(min(memory/4, 64<<20)))
	limitProcess(memory)

	c := &child{memory: memory, ready: make(chan struct{})}
	parent := rpc.NewPeer(pipes{os.Stdin, os.Stdout}, c)
	c.handler = open(parent)
	close(c.ready)
	<-parent.Lost()
}

// child runs each call under the memory limit.
type child struct {
	memory int64
	// handler is set before ready is closed.
	handler api.Caller
	ready   chan struct{}
}

func (c *child) Call(ctx context.Context, op string, in, out any) error {
	<-c.ready
	defer watchMemory(c.memory)()
	return c.handler.Call(ctx, op, in, out)
}

// watchMemory ends the process if it passes its limit before stop is called. goja
// has no limit of its own, and cannot be interrupted inside a built-in function.
func watchMemory(limit int64) (stop func()) {
	const every = 10 * time.Millisecond
	check := func() {
		samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
		if metrics.Read(samples); samples[0].Value.Uint64()-samples[1].Value.Uint64() > uint64(limit) {
			os.Exit(memoryExit)
		}
	}
	done := make(chan struct{})
	// Most runs end before the first look, and then cost no more than a timer.
	first := time.AfterFunc(every, func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for {
			check()
			select {
			case <-ticker.C:
			case <-done:
				return
			}
		}
	})
	return func() {
		close(done)
		if !first.Stop() {
			check()
		}
	}
}
