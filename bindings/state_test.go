package bindings

import "testing"

func TestStateIsKeptAsJSON(t *testing.T) {
	r := newRig(t, map[string]string{})
	r.wantCall(`state.set("k", { a: [1] })`, "state.set", `{"key":"k","json":"{\"a\":[1]}"}`)
	r.wantCall(`state.delete("k")`, "state.set", `{"key":"k","json":""}`)
	r.wantValue(`[state.get("k"), state.get("k", 5)]`, "[undefined, 5]")
	r.host.answers["state.get"] = `{"key":"k","json":"null"}`
	r.wantValue(`state.get("k", 5)`, "null")
}

func TestStateRefusesWhatJSONWouldLose(t *testing.T) {
	newRig(t, nil).wantRefusals(map[string]string{
		`state.set("k")`:             "state keeps only what JSON can hold",
		`state.set("k", () => {})`:   "state keeps only what JSON can hold",
		`state.set("k", Symbol())`:   "state keeps only what JSON can hold",
		`state.set("k", { a: NaN })`: "a is NaN",
		`state.get(1)`:               "the key must be text",
	})
}
