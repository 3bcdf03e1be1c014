// Package process runs users' JavaScript in a child process of this same program,
// where it cannot take the parent's memory or stack, and can be ended at any time.
// It knows nothing of what the calls between the two mean.
package process

import (
	"cmp"
	"context"
	"errors"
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
	config Config
	cmd    *exec.Cmd
	peer   *rpc.Peer
	stderr firstBytes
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
	go p.awaitExit()
	return p, nil
}

// awaitExit notes why the child has ended. One that has closed its pipes gets a
// moment to end by itself, so that its exit status and output tell the cause.
func (p *Process) awaitExit() {
	<-p.peer.Lost()
	killer := time.AfterFunc(time.Second, p.kill)
	defer killer.Stop()
	waitErr := p.cmd.Wait()
	p.err = explainExit(p.config, exit{waitErr, p.cmd.ProcessState.ExitCode(), string(p.stderr.text)})
	close(p.ended)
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
	p.cmd.Args[0] = os.Args[0] // for lists of processes
	p.cmd.Stderr = &p.stderr
	p.cmd.Env = append(inheritedEnv(), p.config.Env...)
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

// inheritedEnv leaves out systemd's socket: only the parent speaks for the service.
func inheritedEnv() []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "NOTIFY_SOCKET=")
	})
}

func ownProgram() (string, error) {
	// On Linux this is the running program even after an upgrade has replaced its file.
	const running = "/proc/self/exe"
	if _, err := os.Stat(running); err == nil {
		return running, nil
	}
	return os.Executable()
}

func (p *Process) kill() { _ = p.cmd.Process.Kill() } // it may have ended by itself

// Call implements api.Caller. If the context ends and the call does not return
// within the grace period, it ends the child and returns context.Canceled.
func (p *Process) Call(ctx context.Context, op string, in, out any) error {
	returned := make(chan struct{})
	defer close(returned)
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-returned:
		case <-time.After(p.config.Grace):
			p.kill()
		}
	})
	defer stop()

	err := p.peer.Call(ctx, op, in, out)
	if !errors.Is(err, rpc.ErrLost) {
		return err
	}
	<-p.ended
	// A limit that the child has hit says more than that the call was stopped.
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
