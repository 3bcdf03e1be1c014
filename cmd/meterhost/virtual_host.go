package main

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/rehearsal"
)

// scratchConfig describes a rehearsal that leaves the data folder alone.
func (a *app) scratchConfig(virtual *clock.Virtual, limits limitFlags) (host.Config, error) {
	config := a.hostConfig(virtual)
	config.Dir = "" // the rehearsal makes a temporary one
	err := limits.apply(&config)
	return config, err
}

// rehearsalFunc gets a rehearsal, and the errors of the scripts that failed to load.
type rehearsalFunc func(r *rehearsal.Rehearsal, loadErr error) error

// withRehearsal lends a rehearsal of some scripts, for check, rehearse and demo.
func withRehearsal(ctx context.Context, config host.Config, paths []string, use rehearsalFunc) (err error) {
	r, err := rehearsal.New(config)
	if err != nil {
		return err
	}
	defer func() {
		closeErr := r.Close()
		err = cmp.Or(err, closeErr)
	}()
	loadErr := r.Load(ctx, paths)
	return use(r, loadErr)
}

// clockJustBefore starts a second early, so that what is due at the very start runs.
func clockJustBefore(start time.Time) *clock.Virtual {
	return clock.NewVirtual(start.Add(-time.Second))
}

// virtualTimeHandler stamps a rehearsal's log with its own time.
type virtualTimeHandler struct {
	slog.Handler
	clock *clock.Virtual
}

func (v virtualTimeHandler) Handle(ctx context.Context, r slog.Record) error {
	r.Time = v.clock.Now()
	return v.Handler.Handle(ctx, r)
}
