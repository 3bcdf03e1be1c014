package process

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

const testCommand = "test-child"

// A test's child serves these. It calls opGreet in its parent.
const (
	opEnv     api.Op[string, string]     = "env"
	opGreet   api.Op[string, string]     = "greet"
	opWait    api.Op[api.None, api.None] = "wait"
	opHang    api.Op[api.None, api.None] = "hang"
	opHoard   api.Op[api.None, api.None] = "hoard"
	opRecurse api.Op[api.None, api.None] = "recurse"
	opExit    api.Op[int, api.None]      = "exit"
	opSpawn   api.Op[api.None, api.None] = "spawn"
)

func TestMain(m *testing.M) {
	Main(testCommand, testChild)
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	os.Exit(m.Run())
}

func testChild(parent api.Caller) api.Caller {
	handlers := api.Handlers{}
	handle := func(op api.Op[api.None, api.None], do func(context.Context) error) {
		op.Handle(handlers, func(ctx context.Context, _ api.None) (api.None, error) { return api.None{}, do(ctx) })
	}
	opEnv.Handle(handlers, func(_ context.Context, name string) (string, error) { return os.Getenv(name), nil })
	opGreet.Handle(handlers, func(ctx context.Context, name string) (string, error) {
		return opGreet.Call(ctx, parent, name+" by way of the child")
	})
	opExit.Handle(handlers, func(_ context.Context, status int) (api.None, error) {
		fmt.Fprintln(os.Stderr, "first line\nsecond line")
		os.Exit(status)
		return api.None{}, nil
	})
	handle(opWait, func(ctx context.Context) error {
		_, _ = opGreet.Call(ctx, parent, "")
		<-ctx.Done()
		return ctx.Err()
	})
	handle(opHang, func(ctx context.Context) error {
		_, _ = opGreet.Call(ctx, parent, "")
		select {}
	})
	handle(opHoard, func(context.Context) error {
		for {
			hoard = append(hoard, make([]byte, 1<<20))
			time.Sleep(100 * time.Microsecond)
		}
	})
	handle(opRecurse, func(context.Context) error { return fmt.Errorf("it has ended at %d", recurse(0)) })
	handle(opSpawn, func(context.Context) error {
		_, err := Start(Config{Command: testCommand, Runs: "test"}, api.Handlers{})
		return err
	})
	return handlers
}

var hoard [][]byte

func recurse(depth int) int {
	if depth < 0 {
		return depth
	}
	return recurse(depth+1) + 1
}

// startChild calls greeted, if that is not nil, whenever the child calls its parent.
func startChild(t *testing.T, config Config, greeted func()) *Process {
	parent := api.Handlers{}
	opGreet.Handle(parent, func(_ context.Context, name string) (string, error) {
		if greeted != nil {
			greeted()
		}
		return "hello " + name, nil
	})
	config.Command = testCommand
	config.Runs = "test"
	child, err := Start(config, parent)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(child.Close)
	return child
}

func TestCallsGoBothWaysUntilTheChildIsClosed(t *testing.T) {
	child := startChild(t, Config{}, nil)
	greeting, err := opGreet.Call(t.Context(), child, "you")
	if greeting != "hello you by way of the child" || err != nil || child.Err() != nil {
		t.Errorf("%q, %v, %v", greeting, err, child.Err())
	}
	child.Close()
	if _, err := opGreet.Call(t.Context(), child, "you"); err == nil || child.Err() == nil {
		t.Error("a closed child still answers")
	}
}

func TestAChildHasTheEnvironmentButNotSystemdsSocket(t *testing.T) {
	t.Setenv("INHERITED", "a")
	t.Setenv("NOTIFY_SOCKET", filepath.Join(t.TempDir(), "notify"))
	child := startChild(t, Config{Env: []string{"ADDED=b"}}, nil)
	for name, want := range map[string]string{"INHERITED": "a", "ADDED": "b", "NOTIFY_SOCKET": ""} {
		if got, err := opEnv.Call(t.Context(), child, name); got != want || err != nil {
			t.Errorf("%s is %q: %v", name, got, err)
		}
	}
}

func TestAChildThatStopsWhenToldLivesOn(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	child := startChild(t, Config{Grace: time.Hour}, cancel)
	if _, err := opWait.Call(ctx, child, api.None{}); problem.CodeOf(err) != problem.Cancelled {
		t.Error(err)
	}
	if _, err := opEnv.Call(t.Context(), child, "A"); err != nil {
		t.Error(err)
	}
}

func TestAChildThatDoesNotStopIsEnded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	child := startChild(t, Config{Grace: time.Millisecond}, cancel)
	if _, err := opHang.Call(ctx, child, api.None{}); !errors.Is(err, context.Canceled) || child.Err() == nil {
		t.Errorf("%v, %v", err, child.Err())
	}
}

func TestAChildThatPassesALimitIsExplained(t *testing.T) {
	for op, want := range map[api.Op[api.None, api.None]]string{
		opHoard:   "the test used more than 64 MB of memory",
		opRecurse: "the test's process ran out of stack",
	} {
		_, err := op.Call(t.Context(), startChild(t, Config{Memory: 64 << 20}, nil), api.None{})
		if problem.CodeOf(err) != problem.Limit || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s gives %v", op, err)
		}
	}
}

func TestAnyOtherEndGivesTheStatusAndTheFirstLine(t *testing.T) {
	_, err := opExit.Call(t.Context(), startChild(t, Config{}, nil), 7)
	if err == nil || err.Error() != "the test's process ended (exit status 7 first line)" {
		t.Error(err)
	}
}

func TestAChildStartsNoChildOfItsOwnKind(t *testing.T) {
	_, err := opSpawn.Call(t.Context(), startChild(t, Config{}, nil), api.None{})
	if err == nil || !strings.HasPrefix(err.Error(), "cannot start the test's process") {
		t.Error(err)
	}
}
