package data

import (
	"context"
	"encoding/json"

	"meterhost/engine/api"
	"meterhost/engine/strict"
	"meterhost/store/problem"
)

const (
	stateSpace = "state"
	// maxState is the largest value that a script can keep, in bytes of JSON.
	maxState = 1 << 20
)

func (a access) getState(_ context.Context, key string) (api.StateEntry, error) {
	if !a.hasStore() {
		return api.StateEntry{}, nil
	}
	db, err := a.Existing()
	if err != nil {
		return api.StateEntry{}, err
	}
	text, _, err := db.Get(stateSpace, a.caller.SiteName()+"\n"+key)
	if err == nil && len(text) > 0 && !json.Valid(text) { // an earlier release took any depth
		depth := strict.Depth(string(text))
		tooDeep := problem.New(problem.Limit, "the state %.100q is nested %d deep, and cannot be read", key, depth)
		return api.StateEntry{}, tooDeep.WithHint("replace it with state.set, or remove it with state.delete")
	}
	return api.StateEntry{Key: key, JSON: string(text)}, err
}

// checkState refuses what could not be read back.
func checkState(in api.StateEntry) error {
	switch {
	case len(in.JSON) > maxState || len(in.Key) > 1000:
		return problem.New(problem.Limit, "a key of state has at most 1000 bytes, and a value %d MB", maxState>>20).
			WithHint("keep readings with record()")
	case strict.Depth(in.JSON) > strict.MaxDepth:
		return strict.TooDeep()
	case in.JSON != "" && !json.Valid([]byte(in.JSON)):
		return problem.Invalidf("state keeps only what JSON can hold")
	}
	return nil
}

func (a access) setState(ctx context.Context, in api.StateEntry) (api.None, error) {
	if err := checkState(in); err != nil {
		return api.None{}, err
	}
	db, err := a.Writable()
	if err != nil {
		return api.None{}, err
	}
	switch old, _ := a.getState(ctx, in.Key); { // a damaged value is simply replaced
	case in.JSON == "":
		err = db.Delete(stateSpace, a.caller.SiteName()+"\n"+in.Key)
	case in.JSON != old.JSON:
		err = db.Put(stateSpace, a.caller.SiteName()+"\n"+in.Key, []byte(in.JSON))
	}
	return api.None{}, err
}
