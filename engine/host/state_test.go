package host

import (
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func nestedLists(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestStateThatCouldNotBeReadIsRefused(t *testing.T) {
	r := newRig(t, "2026-06-01 12:00", yard(""))
	session := r.Session()
	defer session.Close()
	for text, want := range map[string]problem.Code{nestedLists(1001): problem.Limit, "{": problem.Invalid} {
		_, err := api.SetState.Call(t.Context(), session, api.StateEntry{Key: "k", JSON: text})
		if problem.CodeOf(err) != want {
			t.Errorf("%.10s: %v", text, err)
		}
	}
}

func TestStateOfAnEarlierReleaseIsReadOrCanBeReplaced(t *testing.T) {
	r := newRig(t, "2026-06-01 12:00", yard(""))
	session := r.Session()
	defer session.Close()
	put := func(text string) {
		if err := r.opened.Put(stateSpace, session.name()+"\nk", []byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	put(nestedLists(10_000))
	if must(r, session, api.GetState, "k").JSON != nestedLists(10_000) {
		t.Error("a value that could be read is lost")
	}
	for _, replacement := range []string{"1", ""} {
		put(nestedLists(10_001))
		_, err := api.GetState.Call(t.Context(), session, "k")
		if problem.CodeOf(err) != problem.Limit || !strings.Contains(err.Error(), `"k" is nested 10001 deep`) {
			t.Error(err)
		}
		must(r, session, api.SetState, api.StateEntry{Key: "k", JSON: replacement})
		if got := must(r, session, api.GetState, "k").JSON; got != replacement {
			t.Errorf("%.10s, want %s", got, replacement)
		}
	}
}
