package client

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
)

// kinds has a URL of each kind of bus. The rig dials them in memory.
var kinds = []string{
	"tcp://127.0.0.1",
	"rtu://ttyX",
	"ascii://ttyX",
	"rtu+tcp://127.0.0.1:1",
	"ascii+tcp://127.0.0.1:1",
}

// stamper's registers each depend on the meter, the address, and the call during
// which they were asked for. So a reply that goes to any other request shows. It
// refuses addresses from 60000 on.
type stamper struct {
	rig  *rig
	unit uint8
	// line tells it from the meter with the same unit behind another adapter.
	line   int
	dead   bool
	writes int
	// picky makes it refuse every function but 03 and writes.
	picky bool
}

func (s *stamper) Station() wire.Station { return wire.Station{Unit: s.unit, Dead: s.dead} }

func (s *stamper) Serve(r frame.Request) ([]byte, error) {
	switch {
	case !r.Function.Reads():
		s.writes++
		return nil, nil
	case r.Function.Bits() || s.picky && r.Function != frame.ReadHolding:
		return nil, frame.IllegalFunction
	case int(r.Address)+int(r.Count) > 60000:
		return nil, frame.IllegalAddress
	}
	return s.rig.expect(s.line, r), nil
}

// adapter is a serial adapter or a gateway, with its line, and the bus that a script has on it.
type adapter struct {
	line   *wire.Line
	bus    *Bus
	spec   busurl.Spec
	meters []*stamper
	// index is the line number of its meters.
	index int
	// endpoint is the device number or network address that it has at present.
	endpoint string
	// plugged counts how often it has been plugged in.
	plugged int
}

// rig has two adapters. Most tests use only the first.
type rig struct {
	*adapter
	adapters []*adapter
	t        testing.TB
	clock    *clock.Virtual
	calls    uint16
	// once, if set, is the faults of the next request alone.
	once   *wire.Faults
	steady wire.Faults
	recent []protocol.Event
	// deaf, if set, picks requests that no device hears.
	deaf func([]byte) bool
	// live has reads made as for values that may be read in a longer request.
	live bool
}

func (r *rig) trace(e protocol.Event) {
	const kept = 40
	r.recent = append(r.recent, e)
	r.recent = r.recent[max(0, len(r.recent)-kept):]
}

// story returns the latest frames, for the message of a test that fails.
func (r *rig) story() (text string) {
	for _, e := range r.recent {
		text += "\n" + e.String()
	}
	return text
}

func holding(unit uint8, address, count uint16) frame.Request {
	return frame.Request{Unit: unit, Function: frame.ReadHolding, Address: address, Count: count}
}

// newRig takes what a second master reads, if the faults bring one.
func newRig(t testing.TB, url string, faults wire.Faults, seed uint64, masterReads ...frame.Request) *rig {
	r := &rig{t: t, clock: clock.NewVirtual(time.Unix(1e9, 0)), steady: faults}
	ports := NewPorts(r.clock, r.dial, r.locate)
	for i := range 2 {
		spec, err := busurl.Parse(url)
		if err != nil {
			t.Fatal(err)
		}
		spec.Address += strings.Repeat("2", i)
		a := &adapter{bus: ports.NewBus(), spec: spec, index: i, endpoint: fmt.Sprint("device ", i)}
		a.line = wire.New(wire.Config{
			Clock:       r.clock,
			Faults:      faults,
			Pace:        spec.Line,
			Delay:       10 * time.Millisecond,
			Seed:        seed + uint64(i)<<32,
			MasterReads: masterReads,
		})
		for unit := range uint8(3) {
			a.meters = append(a.meters, &stamper{rig: r, line: i, unit: unit + 1, picky: unit == 1})
			a.line.Add(a.meters[unit])
		}
		r.adapters = append(r.adapters, a)
	}
	r.adapter = r.adapters[0]
	return r
}

func (r *rig) named(s transport.Spec) *adapter {
	if s.Address == r.adapters[1].spec.Address {
		return r.adapters[1]
	}
	return r.adapters[0]
}

func (r *rig) locate(_ context.Context, s transport.Spec) []string {
	return []string{r.named(s).endpoint}
}

func (r *rig) dial(ctx context.Context, s transport.Spec) (transport.Link, error) {
	a := r.named(s)
	link, err := a.line.Dial(ctx, s)
	return rigLink{link, r, a, a.plugged}, err
}

// replug pulls both adapters, which come back with each other's device number.
func (r *rig) replug() {
	a, b := r.adapters[0], r.adapters[1]
	a.endpoint, b.endpoint = b.endpoint, a.endpoint
	a.plugged++
	b.plugged++
}

// rigLink fails once its adapter has been replugged, and sets the faults of each request.
type rigLink struct {
	transport.Link
	r       *rig
	adapter *adapter
	plugged int
}

func (l rigLink) Read(p []byte, wait time.Duration) (int, error) {
	if l.plugged != l.adapter.plugged {
		return 0, io.EOF
	}
	return l.Link.Read(p, wait)
}

func (l rigLink) Write(p []byte) error {
	if l.plugged != l.adapter.plugged {
		return io.ErrClosedPipe
	}
	l.adapter.line.SetFaults(l.r.steady)
	if l.r.once != nil {
		l.adapter.line.SetFaults(*l.r.once)
		l.r.once = nil
	}
	if l.r.deaf != nil && l.r.deaf(p) {
		return nil
	}
	return l.Link.Write(p)
}

// expect returns the data that a read must bring during the present call.
func (r *rig) expect(line int, q frame.Request) (data []byte) {
	for i := range q.Count {
		stamp := uint64(line)<<40 | uint64(q.Unit)<<32 | uint64(q.Address+i)<<16 | uint64(r.calls)
		data = binary.BigEndian.AppendUint16(data, uint16(rand.NewPCG(stamp, stamp).Uint64()))
	}
	return data
}

// do reports whether the call brought data that is not its own.
func (r *rig) do(q frame.Request) (wrong bool, err error) {
	r.calls++
	var data []byte
	err = r.hold(func(ctx context.Context, c *Conn) error {
		if !q.Function.Reads() {
			_, err := c.Do(ctx, q)
			return err
		}
		read := c.Do
		if r.live {
			read = c.ReadValues
		}
		return c.Vouch(ctx, q.Unit, func() error {
			reply, err := read(ctx, q)
			data = slices.Clone(reply)
			return err
		})
	})
	return err == nil && q.Function.Reads() && !bytes.Equal(data, r.expect(r.index, q)), err
}

// read reads 8 registers, and fails the test if they are another request's.
func (r *rig) read(unit uint8, address uint16) error {
	r.t.Helper()
	wrong, err := r.do(holding(unit, address, 8))
	if wrong {
		r.t.Fatalf("unit %d, address %d: another request's data%s", unit, address, r.story())
	}
	return err
}

func (r *rig) mustRead(unit uint8, addresses ...uint16) {
	r.t.Helper()
	for _, address := range addresses {
		if err := r.read(unit, address); err != nil {
			r.t.Fatal(err)
		}
	}
}

func (r *rig) write(unit uint8) error {
	_, err := r.do(frame.Request{Unit: unit, Function: frame.WriteRegister, Address: 5, Count: 1, Data: []byte{0, 1}})
	return err
}

func eachKind(t *testing.T, test func(t *testing.T, url string)) {
	for _, url := range kinds {
		t.Run(url, func(t *testing.T) { test(t, url) })
	}
}

// fetch is for a device that is no stamper, and returns its data unchecked.
func (r *rig) fetch(q frame.Request) (data []byte, err error) {
	err = r.hold(func(ctx context.Context, c *Conn) error {
		return c.Vouch(ctx, q.Unit, func() error {
			reply, err := c.ReadValues(ctx, q)
			data = bytes.Clone(reply)
			return err
		})
	})
	return data, err
}

// hold lends the bus to use, and returns its error.
func (r *rig) hold(use func(context.Context, *Conn) error) error {
	ctx := protocol.WithTracer(r.t.Context(), r.trace)
	return r.bus.Hold(ctx, r.spec, func(c *Conn) error { return use(ctx, c) })
}

// slowDown leaves the line with only a meter at unit 9, which misses a time-out of a second.
func (r *rig) slowDown() {
	r.line = wire.New(wire.Config{
		Clock:   r.clock,
		Pace:    r.spec.Line,
		Delay:   1100 * time.Millisecond,
		Devices: []wire.Device{&stamper{rig: r, unit: 9}},
	})
}

// says reports whether there is an error, and its text has each of some parts.
func says(err error, parts ...string) bool {
	lacks := func(part string) bool { return !strings.Contains(err.Error(), part) }
	return err != nil && !slices.ContainsFunc(parts, lacks)
}
