package bindings

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/problem"
)

func TestARunWaitsForItsPromises(t *testing.T) {
	r := newRig(t, nil)
	r.wantValue(`(async () => 1 + await 2)()`, "3")
	r.wantValue(`Promise.reject("handled").catch(() => 4)`, "4")
	r.wantError(`(async () => { throw new Error("in async") })()`, "in async")
	r.wantError(`Promise.reject("forgotten"); 5`, "forgotten")
	r.wantError(`new Promise(() => {})`, "a promise that nothing can settle")
	r.wantValue(`6`, "6")
}

func TestARunEndsWithItsContextAndLeavesTheNextAlone(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r := newRigWith(t, Config{Print: func(api.LogLine) { cancel() }}, nil)
	_, err := r.Run(ctx, func() (goja.Value, error) { return r.VM.RunString(`console.log(); for (;;) {}`) })
	if problem.CodeOf(err) != problem.Cancelled {
		t.Error(err)
	}
	r.wantValue(`1`, "1")
}

func TestAPanicInGoBecomesAnError(t *testing.T) {
	_, err := newRig(t, nil).Run(t.Context(), func() (goja.Value, error) { panic("oops") })
	if err == nil || err.Error() != "a bug in meterhost stopped the script: oops" {
		t.Error(err)
	}
}

func TestTheHostsErrorsAreThrownWithCodeAndHint(t *testing.T) {
	r := newRig(t, nil)
	r.wantCall(`sleep("2s")`, "sleep", "2000000000")
	r.host.failures = map[string]error{"sleep": problem.New(problem.Limit, "too long").WithHint("wait less")}
	r.wantValue(`try { sleep(1) } catch (e) { [e.code, e.hint] }`, `["limit", "wait less"]`)
}

func TestCommonMistakesGetAHint(t *testing.T) {
	r := newRig(t, nil)
	r.wantRefusals(map[string]string{
		`setTimeout(() => {})`:     "use sleep()",
		`fetch("")`:                "use http.get()",
		`process.env`:              "use env()",
		`require("fs")`:            "use import",
		`Intl.NumberFormat`:        "there are no locales here",
		`{ early; let early = 1 }`: "it is declared further down",
		`biling()`:                 "did you mean billing?",
		`m.raed()`:                 "did you mean read?",
		`console.wran()`:           "did you mean warn?",
	})
	for _, code := range []string{`nothingLikeIt()`, `[].read()`} {
		if _, err := r.try(code); err == nil || strings.Contains(err.Error(), "did you mean") {
			t.Errorf("%s: %v", code, err)
		}
	}
}

func TestAFailedLoadStillSaysWhatTheScriptMeant(t *testing.T) {
	path := saveFile(t, t.TempDir(), "yard.js", "onRecover(() => {});\nnope();\npoll('@daily');")
	loaded, err := New(Config{Host: &fakeHost{}, Program: api.Program{Path: path}}).Load(t.Context(), js.Async)
	if err == nil || !strings.HasPrefix(err.Error(), path+":2: ReferenceError") {
		t.Error(err)
	}
	if !loaded.Schedules || !loaded.Hooks || !slices.Equal(loaded.Files, []string{path}) {
		t.Errorf("%+v", loaded)
	}
}
