package definition

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol/protocoltest"
)

var library driver.Library

// rig is a draft with the toy protocol beside Modbus. Nothing in it opens a port.
type rig struct {
	*Draft
	t        *testing.T
	toy      *protocoltest.Toy
	handlers api.Handlers
}

// The values of Config.Script.
const (
	hosted = "site.js"
	atREPL = ""
)

func newRig(t *testing.T, script string) rig {
	virtual := clock.NewVirtual(time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC))
	toy := &protocoltest.Toy{}
	registry := buses.NewRegistry(modbus.New(virtual, &library), toy)
	return rig{t: t, toy: toy}.with(Config{Buses: registry, Clock: virtual, JobTimeout: time.Minute, Script: script})
}

func (r rig) with(c Config) rig {
	r.Draft = NewDraft(c)
	r.handlers = api.Handlers{}
	r.Serve(r.handlers)
	return r
}

// next returns the draft of the script's next version.
func (r rig) next(restart bool) rig {
	r.Seal()
	c := r.config
	c.Previous = r.Site()
	c.Restart = restart
	next := r.with(c)
	next.Begin(r.dir, "")
	return next
}

// try makes a declaration, which is an operation, a space and its argument as JSON.
func (r rig) try(declaration string) error {
	op, argument, _ := strings.Cut(declaration, " ")
	return r.handlers.Call(r.t.Context(), op, json.RawMessage(argument), new(any))
}

func (r rig) must(declarations ...string) {
	r.t.Helper()
	for _, d := range declarations {
		if err := r.try(d); err != nil {
			r.t.Fatalf("%s: %v", d, err)
		}
	}
}

func (r rig) refuses(declaration, reason string) {
	r.t.Helper()
	if err := r.try(declaration); err == nil || !strings.Contains(err.Error(), reason) {
		r.t.Errorf("%.200s: got %v, want an error with %q", declaration, err, reason)
	}
}

func (r rig) wantBuses(count int) {
	r.t.Helper()
	if open := r.config.Buses.Status(); len(open) != count {
		r.t.Errorf("want %d buses, and have %+v", count, open)
	}
}
