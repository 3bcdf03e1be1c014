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
	// maxStateKey is the longest key, in bytes.
	maxStateKey = 1000
	// maxStateValue is the largest value that a script can keep, in bytes of JSON.
	maxStateValue = 1 << 20
)

// stateKey keeps the keys of different sites apart.
func (a access) stateKey(key string) string { return a.caller.SiteName() + "\n" + key }

// getState gives no JSON for a key that is not set.
func (a access) getState(_ context.Context, key string) (api.StateEntry, error) {
	if !a.hasStore() {
		return api.StateEntry{}, nil
	}
	db, err := a.Existing()
	if err != nil {
		return api.StateEntry{}, err
	}
	text, _, err := db.Get(stateSpace, a.stateKey(key))
	if err != nil {
		return api.StateEntry{}, err
	}
	// An earlier release stored any depth, even one that package json refuses.
	if len(text) > 0 && !json.Valid(text) {
		depth := strict.Depth(string(text))
		tooDeep := problem.New(problem.Limit, "the state %.100q is nested %d deep, and cannot be read", key, depth)
		return api.StateEntry{}, tooDeep.WithHint("replace it with state.set, or remove it with state.delete")
	}
	return api.StateEntry{Key: key, JSON: string(text)}, nil
}

// checkState refuses what could not be read back.
func checkState(in api.StateEntry) error {
	switch {
	case len(in.JSON) > maxStateValue || len(in.Key) > maxStateKey:
		return problem.New(problem.Limit, "a key of state has at most %d bytes, and a value %d MB",
			maxStateKey, maxStateValue>>20).
			WithHint("keep readings with record()")
	case strict.Depth(in.JSON) > strict.MaxDepth:
		return strict.TooDeep()
	case in.JSON != "" && !json.Valid([]byte(in.JSON)):
		return problem.Invalidf("state keeps only what JSON can hold")
	}
	return nil
}

// setState removes the key if the entry has no JSON.
func (a access) setState(ctx context.Context, in api.StateEntry) (api.None, error) {
	if err := checkState(in); err != nil {
		return api.None{}, err
	}
	db, err := a.Writable()
	if err != nil {
		return api.None{}, err
	}
	if in.JSON == "" {
		return api.None{}, db.Delete(stateSpace, a.stateKey(in.Key))
	}
	old, _ := a.getState(ctx, in.Key) // a value that cannot be read is simply replaced
	if in.JSON == old.JSON {
		return api.None{}, nil // this spares the disk a commit
	}
	return api.None{}, db.Put(stateSpace, a.stateKey(in.Key), []byte(in.JSON))
}
