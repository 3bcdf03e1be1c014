package bindings

import (
	"context"
	"slices"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/host"
	"meterhost/store/problem"
)

// startScript returns a script's process, and the lines that it logs.
func startScript(t *testing.T, scripts *Scripts) (host.Script, <-chan string) {
	lines := make(chan string, 10)
	session := api.Handlers{}
	api.AddJob.Handle(session, func(context.Context, api.Job) (api.None, error) { return api.None{}, nil })
	api.Log.Handle(session, func(_ context.Context, line api.LogLine) (api.None, error) {
		lines <- line.Text
		return api.None{}, nil
	})
	script, err := scripts.Start(session)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(script.Close)
	return script, lines
}

func TestAScriptRunsInItsProcess(t *testing.T) {
	path := saveFile(t, t.TempDir(), "yard.js", `
		schedule("greet", "@daily", () => console.log(env("TEST_GREETING")));
		onRecover((alarm) => console.log(alarm.site));`)
	script, lines := startScript(t, &Scripts{Env: []string{"TEST_GREETING=hello"}})
	if _, err := api.Load.Call(t.Context(), script, api.Program{Path: path}); err != nil {
		t.Fatal(err)
	}
	if _, err := api.RunJob.Call(t.Context(), script, api.JobRun{Name: "greet"}); err != nil || <-lines != "hello" {
		t.Error("the job has not greeted:", err)
	}
	if _, err := api.Notify.Call(t.Context(), script, api.Alarm{}); err != nil || <-lines != "yard" {
		t.Error("the hook has not named the site:", err)
	}
}

func TestTheCodeOfALoadRunsAgainWithoutItsFiles(t *testing.T) {
	dir := t.TempDir()
	path := saveFile(t, dir, "yard.js", `console.log("first")`)
	first, _ := startScript(t, &Scripts{})
	loaded, err := api.Load.Call(t.Context(), first, api.Program{Path: path})
	if err != nil {
		t.Fatal(err)
	}
	saveFile(t, dir, "yard.js", `console.log("second")`)
	again, lines := startScript(t, &Scripts{})
	_, err = api.Load.Call(t.Context(), again, api.Program{Path: path, Code: loaded.Code})
	if err != nil || <-lines != "first" {
		t.Error("the earlier code has not run:", err)
	}
}

func TestTheFilesAreKnownEvenIfTheLoadFails(t *testing.T) {
	for code, want := range map[string]problem.Code{
		`(`: problem.Script,
		`const all = []; for (;;) all.push(new ArrayBuffer(1e6));`: problem.Limit,
	} {
		path := saveFile(t, t.TempDir(), "yard.js", code)
		script, _ := startScript(t, &Scripts{Memory: 64 << 20})
		loaded, err := api.Load.Call(t.Context(), script, api.Program{Path: path})
		if problem.CodeOf(err) != want || !slices.Equal(loaded.Files, []string{path}) {
			t.Errorf("%s: %v, %v", code, loaded.Files, err)
		}
	}
}
