package process

import (
	"context"
	"io"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"meterhost/engine/api"
	"meterhost/engine/rpc"
)

// pipes is the connection between parent and child, from either end.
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
	limitMemory(memory)

	w := &watchedHandler{memory: memory, ready: make(chan struct{})}
	parent := rpc.NewPeer(pipes{os.Stdin, os.Stdout}, w)
	w.handler = open(parent)
	close(w.ready)
	<-parent.Lost()
}

// watchedHandler runs each call under the memory limit.
type watchedHandler struct {
	memory int64
	// handler is set before ready is closed. It needs the connection, on which a call may come first.
	handler api.Caller
	ready   chan struct{}
}

func (w *watchedHandler) Call(ctx context.Context, op string, in, out any) error {
	<-w.ready
	stopWatching := watchMemory(w.memory)
	defer stopWatching()
	return w.handler.Call(ctx, op, in, out)
}
