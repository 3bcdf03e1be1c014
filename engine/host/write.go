package host

import (
	"context"
	"fmt"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

func (s *Session) mayWrite() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.AllowWrites {
		return problem.New(problem.Forbidden, "writing to meters is switched off").WithHint("start meterhost with --allow-writes")
	}
	return nil
}

// audited records a write before it is sent, and then how it went.
func (s *Session) audited(d *device, purpose string, spec *busurl.Spec, r frame.Request, send func() error) error {
	entry := api.AuditEntry{
		Source: s.Source, Purpose: purpose, Site: s.name(), Meter: d.Name, Bus: spec.URL(), Frame: meter.Describe(spec.Framing, r),
	}
	return s.host.data.Audit(entry, r.String(), send)
}

func (s *Session) configure(ctx context.Context, in api.WriteRequest) (protocol.Outcome, error) {
	return s.procedure(ctx, in, "configure",
		func(m *meter.Model) error { return m.Settings.Check("setting", in.Values) },
		func(ctx context.Context, m *meter.Meter, c *client.Conn, w meter.Writes) (protocol.Outcome, error) {
			return m.Configure(ctx, c, in.Values, w)
		})
}

func (s *Session) command(ctx context.Context, in api.WriteRequest) (protocol.Outcome, error) {
	return s.procedure(ctx, in, in.Command,
		func(m *meter.Model) error { return m.CheckCommand(in.Command, in.Values, in.Confirm || in.DryRun) },
		func(ctx context.Context, m *meter.Meter, c *client.Conn, w meter.Writes) (protocol.Outcome, error) {
			return m.Command(ctx, c, in.Command, in.Values, w)
		})
}

// procedure holds the bus through a maker's whole procedure, and then follows the
// meter to where it has moved.
func (s *Session) procedure(ctx context.Context, in api.WriteRequest, purpose string, check func(*meter.Model) error,
	run func(context.Context, *meter.Meter, *client.Conn, meter.Writes) (protocol.Outcome, error),
) (outcome protocol.Outcome, err error) {
	ls := &s.host.lines
	d, err := s.onBus(in.Meter, true)
	if err == nil {
		err = check(d.model)
	}
	if err == nil && !in.DryRun {
		err = s.mayWrite()
	}
	if err != nil {
		return outcome, err
	}
	err = ls.hold(ctx, d, func(c *client.Conn) error {
		before := c.Spec
		elsewhere := func(ctx context.Context, there busurl.Spec, use func(*client.Conn) error) error {
			if ls.samePort(ctx, before, there) {
				return use(c) // it is another name for the port that is being held
			}
			return ls.visit(ctx, there, use)
		}
		outcome, err = run(ctx, d.meter, c, meter.Writes{
			DryRun: in.DryRun, Elsewhere: elsewhere,
			Audit: func(r frame.Request, send func() error) error { return s.audited(d, purpose, &c.Spec, r, send) },
		})
		if len(outcome.Frames) == 0 || in.DryRun || uint8(outcome.Unit) == d.meter.Unit && c.Spec == before {
			return err
		}
		outcome.Moved = true
		if c.Spec.Address == before.Address {
			ls.mu.Lock()
			d.unit, d.meter.Unit, d.spec.Line, d.spec.Framing = uint8(outcome.Unit), uint8(outcome.Unit), c.Spec.Line, c.Spec.Framing
			ls.mu.Unlock()
		}
		return err
	})
	return outcome, err
}

type rawRequest struct {
	frame.Request
	Confirm bool
}

func (s *Session) raw(ctx context.Context, r api.RawRequest) (data []byte, err error) {
	in := rawRequest{frame.Request{Function: frame.Function(r.Function), Address: r.Address, Count: r.Count, Data: r.Data}, r.Confirm}
	d, err := s.onBus(r.Meter, false)
	if err == nil {
		err = in.Check()
	}
	if err == nil && !in.Function.Reads() {
		err = s.guardRawWrite(d, in)
	}
	if err != nil {
		return nil, err
	}
	spec, unit, l := s.host.lines.place(d)
	in.Unit = unit
	if spec.WideRegisters {
		in.Request = widened(in.Request)
	}
	err = l.Hold(ctx, spec, func(c *client.Conn) error {
		if d.model != nil {
			c.Pause = time.Duration(d.model.Pause) * time.Millisecond
		}
		send := func() error {
			reply, err := c.Do(ctx, in.Request)
			data = slices.Clone(reply)
			return err
		}
		if in.Function.Reads() {
			return c.Vouch(ctx, unit, send)
		}
		return s.audited(d, "raw write", &c.Spec, in.Request, send)
	})
	return data, err
}

// widened returns a raw request for a device whose registers have four bytes. A read
// counts those registers, and a write gives two words for each.
func widened(r frame.Request) frame.Request {
	switch {
	case r.Function == frame.ReadHolding || r.Function == frame.ReadInput:
		r.Wide = true
	case r.Function == frame.WriteRegisters && r.Count%2 == 0:
		r.Wide = true
		r.Count /= 2
	}
	return r
}

// guardRawWrite asks for confirmation where a register erases data. If the meter
// has no model, or the write is a broadcast, that is so if it does in any model.
func (s *Session) guardRawWrite(d *device, in rawRequest) error {
	if err := s.mayWrite(); err != nil || in.Confirm || in.Function.Bits() {
		return err
	}
	models := []*meter.Model{d.model}
	if d.model == nil || *d.Unit == 0 {
		all, err := s.host.Models.All()
		if err != nil {
			return err
		}
		models = append(all, d.model)
	}
	for _, m := range models {
		if m == nil {
			continue
		}
		for _, address := range m.Erasers {
			if address >= in.Address && int(address) < int(in.Address)+int(in.Count) {
				return meter.Unconfirmed(fmt.Sprintf("on a %s, writing register %d", m.Name, address))
			}
		}
	}
	return nil
}
