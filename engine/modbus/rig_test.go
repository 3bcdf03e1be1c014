package modbus

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
)

var library driver.Library

// rig is Modbus on ports that all lead to one line in memory. It is also the guard of writes.
type rig struct {
	t        *testing.T
	clock    *clock.Virtual
	line     *wire.Line
	protocol protocol.Protocol
	buses    map[string]protocol.Bus

	// ctx notes the frames that are sent.
	ctx  context.Context
	sent []protocol.Event

	forbidden error
	audited   []protocol.Write
	visited   []string
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, buses: map[string]protocol.Bus{}}
	r.clock = clock.NewVirtual(time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC))
	r.line = wire.New(wire.Config{Clock: r.clock})
	byName := func(_ context.Context, s transport.Spec) []string { return []string{s.Address} }
	r.protocol = NewOn(client.NewPorts(r.clock, r.line.Dial, byName), r.clock, &library)
	r.ctx = protocol.WithTracer(t.Context(), func(e protocol.Event) {
		if e.Direction == protocol.Sent {
			r.sent = append(r.sent, e)
		}
	})
	return r
}

// newSimulatedRig has the protocol that check and rehearse use.
func newSimulatedRig(t *testing.T) *rig {
	r := newRig(t)
	r.protocol = r.protocol.(protocol.Simulator).Simulated()
	return r
}

func (r *rig) url(text string) protocol.URL {
	r.t.Helper()
	url, err := r.protocol.ParseURL(text)
	if err != nil {
		r.t.Fatal(err)
	}
	return url
}

func (r *rig) declare(bus string, unit int, model string) protocol.Declaration {
	r.t.Helper()
	d := protocol.Declaration{Name: "m", URL: r.url(bus), Address: protocol.Address{Unit: unit}}
	if model == "" {
		return d
	}
	loaded, _, err := r.protocol.LoadModel(model)
	if err != nil {
		r.t.Fatal(err)
	}
	d.Model = loaded
	return d
}

func (r *rig) busOf(d protocol.Declaration) protocol.Bus {
	key := r.protocol.BusKey(d)
	if r.buses[key] == nil {
		r.buses[key] = r.protocol.Open(d.URL)
		r.t.Cleanup(r.buses[key].Close)
	}
	return r.buses[key]
}

func (r *rig) attach(d protocol.Declaration) protocol.Meter {
	r.t.Helper()
	m, err := r.busOf(d).Attach(r.ctx, d)
	if err != nil {
		r.t.Fatal(err)
	}
	return m
}

// install puts a simulated meter on the rig's line, and attaches it.
func (r *rig) install(d protocol.Declaration) protocol.Meter {
	r.t.Helper()
	c := sim.Config{Model: driverOf(d.Model), Unit: uint8(d.Address.Unit), Spec: specOf(d.URL), Clock: r.clock}
	farEnd, err := sim.New(r.t.Context(), c)
	if err != nil {
		r.t.Fatal(err)
	}
	r.line.Add(farEnd)
	return r.attach(d)
}

// answer puts a device on the line that takes any write, and whose registers repeat some bytes.
func (r *rig) answer(unit uint8, data ...byte) {
	r.line.Add(wire.At(unit, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
		return slices.Repeat(data, q.DataSize())[:q.DataSize()], nil
	})))
}

// acme returns the path of a model that has its power in holding register 0.
func (r *rig) acme() string {
	path := filepath.Join(r.t.TempDir(), "acme.csv")
	if err := os.WriteFile(path, []byte("quantity,address,type,unit,function\npower,0,u16,W,3\n"), 0o600); err != nil {
		r.t.Fatal(err)
	}
	return path
}

// wantSent wants a frame to have been sent, or with none nothing.
func (r *rig) wantSent(hex string) {
	r.t.Helper()
	found := slices.ContainsFunc(r.sent, func(e protocol.Event) bool { return e.Hex == hex })
	if !found && (hex != "" || len(r.sent) > 0) {
		r.t.Errorf("want %q, and have sent %v", hex, r.sent)
	}
}

func (r *rig) Allow() error { return r.forbidden }

func (r *rig) Audit(w protocol.Write, send func() error) error {
	r.audited = append(r.audited, w)
	return send()
}

func (r *rig) Visit(url protocol.URL, use func(protocol.Bus, protocol.URL) error) error {
	r.visited = append(r.visited, url.Shortest())
	return use(r.busOf(protocol.Declaration{URL: url}), url)
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}
