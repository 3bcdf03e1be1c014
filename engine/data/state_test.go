package data

import (
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func nestedLists(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestStateThatCouldNotBeReadIsRefused(t *testing.T) {
	f := newFixture(t)
	for text, want := range map[string]problem.Code{nestedLists(1001): problem.Limit, "{": problem.Invalid} {
		_, err := api.SetState.Call(t.Context(), f, api.StateEntry{Key: "k", JSON: text})
		if problem.CodeOf(err) != want {
			t.Errorf("%.10s: %v", text, err)
		}
	}
}

func TestStateOfAnEarlierReleaseIsReadOrCanBeReplaced(t *testing.T) {
	f := newFixture(t)
	db, err := f.Writable()
	if err != nil {
		t.Fatal(err)
	}
	put := func(text string) {
		if err := db.Put(stateSpace, "yard\nk", []byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	put(nestedLists(10_000))
	if must(t, f, api.GetState, "k").JSON != nestedLists(10_000) {
		t.Error("a value that could be read is lost")
	}
	for _, replacement := range []string{"1", ""} {
		put(nestedLists(10_001))
		_, err := api.GetState.Call(t.Context(), f, "k")
		if problem.CodeOf(err) != problem.Limit || !strings.Contains(err.Error(), `"k" is nested 10001 deep`) {
			t.Error(err)
		}
		must(t, f, api.SetState, api.StateEntry{Key: "k", JSON: replacement})
		if got := must(t, f, api.GetState, "k").JSON; got != replacement {
			t.Errorf("%.10s, want %s", got, replacement)
		}
	}
}

func TestStateIsKeptByKeyAndNeedsNoStoreToBeEmpty(t *testing.T) {
	f := newFixture(t)
	if got := must(t, f, api.GetState, "k"); got.JSON != "" || f.hasStore() {
		t.Errorf("got %v, and a store was made: %v", got, f.hasStore())
	}
	must(t, f, api.SetState, api.StateEntry{Key: "k", JSON: "1"})
	commits := f.Opened().Health().Commits
	must(t, f, api.SetState, api.StateEntry{Key: "k", JSON: "1"})
	if f.Opened().Health().Commits != commits {
		t.Error("the same value was written again")
	}
	if k, other := must(t, f, api.GetState, "k"), must(t, f, api.GetState, "other"); k.JSON != "1" || other.JSON != "" {
		t.Errorf("got %v and %v", k, other)
	}
	_, err := api.SetState.Call(t.Context(), f, api.StateEntry{Key: strings.Repeat("k", 1001), JSON: "1"})
	wantError(t, err, problem.Limit, "a key of state has at most 1000 bytes, and a value 1 MB")
}
