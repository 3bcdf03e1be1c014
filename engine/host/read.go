package host

import (
	"context"
	"sync"

	"meterhost/engine/api"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// byLine groups devices by their line, as indexes.
func (h *Host) byLine(devices []*device) map[*line][]int {
	h.lines.mu.Lock()
	defer h.lines.mu.Unlock()
	groups := map[*line][]int{}
	for i, d := range devices {
		groups[d.line] = append(groups[d.line], i)
	}
	return groups
}

// round reads some devices of one line, and tells done of each.
func (h *Host) round(ctx context.Context, l *line, devices []*device, which []int, patterns []string, done func(int, protocol.Result, error)) {
	stops, specs := make([]client.Stop, len(which)), make([]busurl.Spec, len(which))
	for k, i := range which {
		specs[k], stops[k].Unit, _ = h.lines.place(devices[i])
		stops[k].Spec = &specs[k]
	}
	var result protocol.Result
	l.Round(ctx, stops, func(k int, c *client.Conn) (err error) {
		result, err = devices[which[k]].meter.Read(ctx, c, patterns)
		return err
	}, func(k int, err error) {
		done(which[k], result, err)
		result = protocol.Result{}
	})
}

func (s *Session) read(ctx context.Context, in api.ReadRequest) ([]api.Reading, error) {
	h, site := s.host, s.name()
	devices := make([]*device, len(in.Meters))
	for i, name := range in.Meters {
		var err error
		if devices[i], err = s.onBus(name, true); err != nil {
			return nil, err
		}
	}
	if err := h.checkQuantities(ctx, devices, in.Quantities); err != nil {
		return nil, err
	}
	readings := make([]api.Reading, len(devices))
	done := func(i int, result protocol.Result, err error) {
		r := api.Reading{Reading: readingOf(site, devices[i], result), Error: problem.From(err), Errors: map[string]*problem.Error{}}
		if err != nil {
			r.Time = h.Clock.Now()
		}
		for name, err := range result.Errors {
			r.Errors[name] = problem.From(err)
		}
		readings[i] = r
	}
	if len(devices) == 1 { // someone who asks for one meter wants it tried in earnest
		var result protocol.Result
		err := h.lines.hold(ctx, devices[0], func(c *client.Conn) (err error) {
			result, err = devices[0].meter.Read(ctx, c, in.Quantities)
			return err
		})
		done(0, result, err)
		return readings, ctx.Err()
	}
	var buses sync.WaitGroup
	for l, which := range h.byLine(devices) {
		buses.Go(func() { h.round(ctx, l, devices, which, in.Quantities, done) })
	}
	buses.Wait()
	return readings, ctx.Err()
}

func readingOf(site string, d *device, r protocol.Result) reading.Reading {
	return reading.Reading{Site: site, Meter: d.Name, Serial: r.Serial, Time: r.Time, Values: r.Values}
}

// describe makes an operation of a meter's method that returns named values.
func (s *Session) describe(get func(*meter.Meter, context.Context, *client.Conn) (map[string]any, error)) func(context.Context, string) (map[string]any, error) {
	return func(ctx context.Context, name string) (values map[string]any, err error) {
		d, err := s.onBus(name, true)
		if err != nil {
			return nil, err
		}
		err = s.host.lines.hold(ctx, d, func(c *client.Conn) error {
			values, err = get(d.meter, ctx, c)
			return err
		})
		return values, err
	}
}
