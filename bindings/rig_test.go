package bindings

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/bindings/process"
	"meterhost/engine/api"
	"meterhost/store/problem"
)

func TestMain(m *testing.M) {
	process.Main(ChildCommand, Child)
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	time.Local = new(*time.UTC) // a copy, since site() writes to it
	os.Exit(m.Run())
}

// fakeHost notes each call, and answers from JSON.
type fakeHost struct {
	// answers and failures are by operation. A declaration is answered with itself.
	answers  map[string]string
	failures map[string]error
	// calls has each operation with the JSON of its argument.
	calls []string
}

func (h *fakeHost) Call(_ context.Context, op string, in, out any) error {
	argument, err := json.Marshal(in)
	if err != nil {
		return err
	}
	h.calls = append(h.calls, op+" "+string(argument))
	if err := h.failures[op]; err != nil {
		return err
	}
	if answer, ok := h.answers[op]; ok {
		return json.Unmarshal([]byte(answer), out)
	}
	if op == string(api.AddMeter) || op == string(api.SetSite) {
		return json.Unmarshal(argument, out)
	}
	return nil
}

// rig is the runtime of a site called yard, which has a meter m.
type rig struct {
	*Runtime
	t    *testing.T
	host *fakeHost
}

func newRig(t *testing.T, answers map[string]string) *rig {
	return newRigWith(t, Config{Program: api.Program{Path: "sites/yard.js"}}, answers)
}

func newRigWith(t *testing.T, config Config, answers map[string]string) *rig {
	host := &fakeHost{answers: answers}
	config.Host = host
	r := &rig{Runtime: New(config), t: t, host: host}
	t.Cleanup(func() { setProcessZone(time.UTC) })
	r.mustRun(`var m = meter("m", { bus: "sim://", unit: 3, model: "acme" })`)
	return r
}

// try runs some code, after which the host has only the calls that this has made.
func (r *rig) try(code string) (goja.Value, error) {
	r.host.calls = nil
	return r.Run(r.t.Context(), func() (goja.Value, error) { return r.VM.RunScript(js.Inside, code) })
}

func (r *rig) mustRun(code string) goja.Value {
	r.t.Helper()
	value, err := r.try(code)
	if err != nil {
		r.t.Fatalf("%s: %v", code, err)
	}
	return value
}

// wantValue compares the value of some code, as the console shows it.
func (r *rig) wantValue(code, want string) {
	r.t.Helper()
	if got := r.Describe(r.mustRun(code)); got != want {
		r.t.Errorf("%s\n got %s\nwant %s", code, got, want)
	}
}

// wantCall checks that some code makes one call, whose argument has at least what want has.
func (r *rig) wantCall(code, op, want string) {
	r.t.Helper()
	r.mustRun(code)
	if len(r.host.calls) != 1 {
		r.t.Fatalf("%s makes the calls %q", code, r.host.calls)
	}
	gotOp, got, _ := strings.Cut(r.host.calls[0], " ")
	if gotOp != op || !includes(parseJSON(r.t, got), parseJSON(r.t, want)) {
		r.t.Errorf("%s\n got %s %s\nwant %s %s", code, gotOp, got, op, want)
	}
}

// wantRefusals checks that each piece of code fails with some words, and asks nothing of the host.
func (r *rig) wantRefusals(wordsByCode map[string]string) {
	r.t.Helper()
	for code, words := range wordsByCode {
		r.wantError(code, words)
		if len(r.host.calls) > 0 {
			r.t.Errorf("%s has reached the host: %q", code, r.host.calls)
		}
	}
}

// wantError checks that some code fails with some words, and returns the whole error.
func (r *rig) wantError(code, words string) problem.Error {
	r.t.Helper()
	_, err := r.try(code)
	if err == nil || !strings.Contains(err.Error(), words) {
		r.t.Fatalf("%s\n got %v\nwant %s", code, err, words)
	}
	return *problem.From(err)
}

// parseJSON keeps all the digits of numbers.
func parseJSON(t *testing.T, text string) any {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return value
}

// includes is equality, but objects may have more keys than are wanted. Null asks that a key is absent.
func includes(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		object, ok := got.(map[string]any)
		for key := range want {
			ok = ok && includes(object[key], want[key])
		}
		return ok
	case []any:
		list, ok := got.([]any)
		return ok && slices.EqualFunc(list, want, includes)
	}
	return got == want
}

// saveFile writes a file, and returns its path.
func saveFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}
