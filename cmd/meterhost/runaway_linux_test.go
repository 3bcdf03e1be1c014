package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
)

// runaway is code that a job cannot finish, with a pattern for its error.
type runaway struct{ code, wantError string }

func runaways() []runaway {
	const (
		slow = "ran for more than"
		big  = "MB of memory"
		deep = "out of stack|nest more than"
	)
	quick := []runaway{
		{`for (;;) {}`, slow},
		{`/^(a+)+$/.test("a".repeat(40) + "!")`, slow},
	}
	if testing.Short() {
		return quick
	}
	return append(quick, []runaway{
		{`const spin = () => { Promise.resolve().then(spin); }; spin()`, slow},
		{`sleep(1e6)`, slow},
		{`"x".repeat(2 ** 29)`, big},
		{`"x".repeat(2 ** 33)`, big},
		{`new ArrayBuffer(2 ** 33)`, big},
		{`new Array(2 ** 26).fill(0)`, big + "|" + slow},
		{`Array.prototype.indexOf.call({ length: 2 ** 53 - 1 }, 1)`, slow},
		{`globalThis.n = 7n ** (10n ** 9n)`, big + "|" + slow},
		{`const f = () => f(); f()`, deep},
		{`const f = () => [1].map(f); f()`, deep},
		{`const a = []; a[0] = a; a.flat(Infinity)`, deep + "|" + big},
		{`JSON.parse("[".repeat(1e7))`, deep + "|" + big},
		{`let a = []; for (let i = 0; i < 3e5; i++) a = [a]; JSON.stringify(a)`, deep + "|" + big + "|" + slow},
		{`(0, eval)("(".repeat(3e6))`, "SyntaxError|" + deep + "|" + big},
	}...)
}

func TestAPollOutlivesEveryRunawayScript(t *testing.T) {
	t.Parallel()
	// A few run at a time, whatever -parallel says, since each takes much memory.
	slots := make(chan struct{}, 3)
	var all sync.WaitGroup
	for _, r := range runaways() {
		all.Go(func() {
			slots <- struct{}{}
			defer func() { <-slots }()
			t.Run(r.code, r.test)
		})
	}
	all.Wait()
}

func (r runaway) test(t *testing.T) {
	const script = `poll("* * * * * *", meter("m", { bus: "sim://", model: "herholdt-m1pro-40a" }));
schedule("wild", "* * * * * *", { timeout: "1500ms" }, () => {
  if (state.get("done")) return console.log("well again");
  state.set("done", true);
  %s;
});`
	dir, host := hosted(t, fmt.Sprintf(script, r.code), "--memory-limit", "128MB")
	host.await(t, "well again")
	status := statusOf(t, dir)
	poll := status.Sites[0].Polls[0]
	if !ranEveryTime(poll) || len(status.Errors) != 1 {
		t.Fatalf("%+v\n%s", poll, host.output.String())
	}
	expectMatch(t, status.Errors[0].Error.Message, r.wantError)
}

func TestASlowScriptAndAStoppedReaderDelayNoPoll(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write(t, filepath.Join(dir, "a.js"), `sleep("1h")`)
	write(t, filepath.Join(dir, "b.js"), `
poll("* * * * * *", meter("m", { bus: "sim://", model: "herholdt-m1pro-40a" }));
schedule("chatter", "* * * * * *", () => { for (let i = 0; i < 100; i++) console.info(i, "x".repeat(1000)); });`)
	unread, pipe, err := os.Pipe()
	must(t, err)
	defer unread.Close()
	defer pipe.Close()
	host := exec.Command("meterhost", "run", ".", "--job-timeout", "1h")
	host.Dir = dir
	host.Stderr = pipe
	must(t, host.Start())
	defer func() {
		_ = host.Process.Kill()
		_ = host.Wait()
	}()

	testkit.Eventually(t, "the socket", func() bool {
		_, err := os.Stat(filepath.Join(dir, "meterhost-data/meterhost.sock"))
		return err == nil
	})
	testkit.Eventually(t, "three polls and jobs", func() bool {
		sites := statusOf(t, dir).Sites
		if len(sites) != 2 || len(sites[1].Polls) != 1 {
			return false
		}
		slow, chatty := sites[0], sites[1]
		return slow.State == api.Waiting && chatty.Polls[0].Runs >= 3 && chatty.Jobs[0].Runs >= 3
	})
}
