package process

import (
	"fmt"
	"strings"

	"meterhost/store/problem"
)

// exit is what a parent knows of a child that has ended.
type exit struct {
	// err is from waiting for it.
	err    error
	status int
	// stderr is the start of its standard error, where Go reports a crash.
	stderr string
}

// explainExit says why a child has ended, in words for the author of its code.
func explainExit(c Config, e exit) error {
	switch {
	case e.mentions("stack overflow") || e.mentions("stack exceeds"):
		return problem.New(problem.Limit, "the %s's process ran out of stack", c.Runs).
			WithHint("look for data that is nested very deeply, or holds itself")
	case e.status == memoryExit || e.hitKernelLimit():
		return problem.New(problem.Limit, "the %s used more than %d MB of memory", c.Runs, c.Memory>>20).
			WithHint("look for a list or text that keeps growing, or raise --memory-limit")
	}
	how := strings.TrimSpace(fmt.Sprint(e.err, " ", e.firstLine()))
	return problem.New(problem.Failed, "the %s's process ended (%s)", c.Runs, how)
}

// hitKernelLimit knows the ways in which a Go program dies when it is refused memory.
func (e exit) hitKernelLimit() bool {
	allocationFailed := e.mentions("out of memory") || e.mentions("cannot allocate")
	threadGotNoStack := e.mentions("pthread_create failed")
	// Go's collector does not check that it got the memory it asked for.
	collectorFaulted := strings.HasPrefix(e.firstLine(), "SIGSEGV") && e.mentions("runtime.(*spanQueue)")
	return allocationFailed || threadGotNoStack || collectorFaulted
}

func (e exit) mentions(words string) bool { return strings.Contains(e.stderr, words) }

func (e exit) firstLine() string {
	line, _, _ := strings.Cut(strings.TrimSpace(e.stderr), "\n")
	return line
}

// firstBytes keeps the start of what is written to it.
type firstBytes struct{ text []byte }

func (f *firstBytes) Write(p []byte) (int, error) {
	const kept = 2000
	room := kept - len(f.text)
	f.text = append(f.text, p[:min(len(p), room)]...)
	return len(p), nil
}
