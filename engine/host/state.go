package host

import (
	"context"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

const (
	stateSpace = "state"
	// maxState is the largest value that a script can keep, in bytes of JSON.
	maxState = 1 << 20
)

func (s *Session) getState(_ context.Context, key string) (api.StateEntry, error) {
	if !s.host.hasStore() {
		return api.StateEntry{}, nil
	}
	db, err := s.store(false)
	if err != nil {
		return api.StateEntry{}, err
	}
	text, _, err := db.Get(stateSpace, s.name()+"\n"+key)
	return api.StateEntry{Key: key, JSON: string(text)}, err
}

func (s *Session) setState(ctx context.Context, in api.StateEntry) (api.None, error) {
	if len(in.JSON) > maxState || len(in.Key) > 1000 {
		return api.None{}, problem.New(problem.Limit, "a key of state has at most 1000 bytes, and a value %d MB", maxState>>20).WithHint("keep readings with record()")
	}
	db, err := s.store(true)
	if err != nil {
		return api.None{}, err
	}
	switch old, _ := s.getState(ctx, in.Key); { // a damaged value is simply replaced
	case in.JSON == "":
		err = db.Delete(stateSpace, s.name()+"\n"+in.Key)
	case in.JSON != old.JSON:
		err = db.Put(stateSpace, s.name()+"\n"+in.Key, []byte(in.JSON))
	}
	return api.None{}, err
}
