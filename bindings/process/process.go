// Package process runs users' JavaScript in a child process of this same program,
// where it cannot take the parent's memory or stack, and can be ended at any time.
// It knows nothing of what the calls between the two mean.
package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/rpc"
	"meterhost/store/problem"
)

// DefaultMemory is the memory limit of a child, in bytes.
const DefaultMemory = 256 << 20

// Config describes a child.
type Config struct {
	// Command is the child's first argument. The second is its memory limit in bytes.
	Command string
	// Runs is what errors call the code in the child, such as "script".
	Runs string
	// Memory is DefaultMemory if 0.
	Memory int64
	// Grace is how long a call that has been told to stop may take to do so.
	Grace time.Duration
	// Env is added to the environment.
	Env []string
}

// Process is a child, as its parent sees it. It is an api.Caller.
type Process struct {
	config    Config
	cmd       *exec.Cmd
	peer      *rpc.Peer
	lastWords firstBytes
	// err is set before ended is closed.
	err   error
	ended chan struct{}
}

// Start starts a child, whose calls go to handler.
func Start(c Config, handler api.Caller) (*Process, error) {
	c.Memory = cmp.Or(c.Memory, DefaultMemory)
	p := &Process{config: c, ended: make(chan struct{})}
	conn, err := p.start()
	if err != nil {
		return nil, problem.New(problem.Failed, "cannot start the %s's process: %w", c.Runs, err)
	}
	p.peer = rpc.NewPeer(conn, handler)
	go func() {
		<-p.peer.Lost()
		defer time.AfterFunc(time.Second, p.kill).Stop()
		p.err = p.cause(p.cmd.Wait())
		close(p.ended)
	}()
	return p, nil
}

func (p *Process) start() (pipes, error) {
	if startedAs(p.config.Command) { // each child would start another, without end
		return pipes{}, errors.New("this program does not call process.Main")
	}
	program, err := ownProgram()
	if err != nil {
		return pipes{}, err
	}
	p.cmd = exec.Command(program, p.config.Command, strconv.FormatInt(p.config.Memory, 10))
	p.cmd.Args[0] = os.Args[0]
	p.cmd.Stderr = &p.lastWords
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "NOTIFY_SOCKET=") })
	p.cmd.Env = append(inherited, p.config.Env...)
	in, err := p.cmd.StdinPipe()
	if err != nil {
		return pipes{}, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return pipes{}, err
	}
	return pipes{out, in}, p.cmd.Start()
}

func ownProgram() (string, error) {
	// On Linux this is the running program even after an upgrade has replaced its file.
	const running = "/proc/self/exe"
	if _, err := os.Stat(running); err == nil {
		return running, nil
	}
	return os.Executable()
}

// firstBytes keeps the start of what is written to it.
type firstBytes struct{ text []byte }

func (f *firstBytes) Write(p []byte) (int, error) {
	const kept = 2000
	f.text = append(f.text, p[:min(len(p), kept-len(f.text))]...)
	return len(p), nil
}

func (p *Process) kill() { _ = p.cmd.Process.Kill() } // it may have ended by itself

func (p *Process) cause(exit error) error {
	words := string(p.lastWords.text)
	first, _, _ := strings.Cut(strings.TrimSpace(words), "\n")
	// At the kernel's limit a new thread gets no stack, and Go's collector, which does
	// not check that it got the memory it asked for, faults.
	refused := strings.Contains(words, "out of memory") ||
		strings.Contains(words, "cannot allocate") ||
		strings.Contains(words, "pthread_create failed") ||
		strings.HasPrefix(first, "SIGSEGV") && strings.Contains(words, "runtime.(*spanQueue)")
	runs := p.config.Runs
	switch {
	case strings.Contains(words, "stack overflow") || strings.Contains(words, "stack exceeds"):
		return problem.New(problem.Limit, "the %s's process ran out of stack", runs).
			WithHint("look for data that is nested very deeply, or holds itself")
	case p.cmd.ProcessState.ExitCode() == memoryExit || refused:
		return problem.New(problem.Limit, "the %s used more than %d MB of memory", runs, p.config.Memory>>20).
			WithHint("look for a list or text that keeps growing, or raise --memory-limit")
	}
	how := strings.TrimSpace(fmt.Sprint(exit, " ", first))
	return problem.New(problem.Failed, "the %s's process ended (%s)", runs, how)
}

// Call implements api.Caller. If the context ends and the call does not return
// within the grace period, it ends the child and returns context.Canceled.
func (p *Process) Call(ctx context.Context, op string, in, out any) error {
	returned := make(chan struct{})
	defer close(returned)
	defer context.AfterFunc(ctx, func() {
		select {
		case <-returned:
		case <-time.After(p.config.Grace):
			p.kill()
		}
	})()
	err := p.peer.Call(ctx, op, in, out)
	if !errors.Is(err, rpc.ErrLost) {
		return err
	}
	<-p.ended
	if ctx.Err() != nil && problem.CodeOf(p.err) != problem.Limit {
		return context.Canceled
	}
	return p.err
}

// Err says why the child has ended, and is nil while it runs.
func (p *Process) Err() error {
	select {
	case <-p.ended:
		return p.err
	default:
		return nil
	}
}

// Close ends the child, and waits for that.
func (p *Process) Close() {
	p.kill()
	p.peer.Close()
	<-p.ended
}
