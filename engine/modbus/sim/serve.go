package sim

import (
	"context"
	"encoding/json"
	"slices"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/store/reading"
)

// Serve implements frame.Handler.
func (m *Meter) Serve(r frame.Request) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !r.Function.Reads() {
		return nil, m.write(r)
	}
	if data, found := m.serveWide(r); found {
		return data, nil
	}
	from, to := int(r.Address), int(r.Address)+int(r.Count)
	touches := func(s meter.Span) bool {
		return s.Start < to && from < s.End && m.image.space(s.Function) == m.image.space(r.Function)
	}
	// One register that is both in the image and half of a value is the image's.
	if r.Function.Bits() || !slices.ContainsFunc(m.table.Readable, touches) || r.Count == 1 && m.inImageAndValue(r, touches) {
		data, err := m.image.Serve(r)
		if err != nil && slices.ContainsFunc(m.table.Readable, func(s meter.Span) bool { return m.image.space(s.Function) == m.image.space(r.Function) }) {
			err = frame.IllegalAddress
		}
		return data, err
	}
	if int(r.Count) > m.table.MaxRead && !m.isBlock(r) || (from%m.table.Align != 0 || to%m.table.Align != 0) && !m.isBlock(r) || !m.reaches(r, touches) {
		return nil, frame.IllegalAddress
	}
	return m.measure(r, touches), nil
}

// serveWide answers the read of one row whose registers have four bytes each.
func (m *Meter) serveWide(r frame.Request) (data []byte, found bool) {
	start := int(r.Address)
	span := meter.Span{Function: r.Function, Start: start, End: start + 2*int(r.Count)}
	asked := func(f *meter.Field) bool {
		return f != nil && f.Need == span && (f.Wide() || m.config.Spec.WideRegisters)
	}
	if i := slices.IndexFunc(m.table.Fields, asked); i >= 0 {
		data = make([]byte, 4*int(r.Count))
		now := m.now()
		m.table.Fields[i].Encode(data, start, m.value(i, &now))
	} else if asked(m.table.Serial) {
		data = make([]byte, 4*int(r.Count))
		m.table.Serial.EncodeSerial(data, start, m.serial)
	}
	return data, data != nil
}

func (m *Meter) inImageAndValue(r frame.Request, touches func(meter.Span) bool) bool {
	_, whole := m.image.read(r)
	return whole && slices.ContainsFunc(m.table.Fields, func(f *meter.Field) bool { return touches(f.Own) && f.Own.End-f.Own.Start > 1 })
}

// isBlock reports whether the image or a row has all that a request asks for.
func (m *Meter) isBlock(r frame.Request) bool {
	_, whole := m.image.read(r)
	span := meter.Span{Function: r.Function, Start: int(r.Address), End: int(r.Address) + int(r.Count)}
	return whole || m.table.Serial != nil && m.table.Serial.Need == span
}

// reaches reports whether every register asked for is in the table or the image.
func (m *Meter) reaches(r frame.Request, touches func(meter.Span) bool) bool {
	words := m.image.words[m.image.space(r.Function)]
	for address := int(r.Address); address < int(r.Address)+int(r.Count); address++ {
		i := slices.IndexFunc(m.table.Readable, func(s meter.Span) bool { return touches(s) && s.Start <= address && address < s.End })
		if _, inImage := words[address]; i >= 0 {
			address = m.table.Readable[i].End - 1
		} else if !inImage {
			return false
		}
	}
	return true
}

func (m *Meter) measure(r frame.Request, touches func(meter.Span) bool) []byte {
	// The window takes in whole values, with their signs and scales.
	from, to := int(r.Address), int(r.Address)+int(r.Count)
	for _, fields := range [][]*meter.Field{m.table.Fields, {m.table.Serial}} {
		for _, f := range fields {
			if f != nil && touches(f.Need) {
				from, to = min(from, f.Need.Start), max(to, f.Need.End)
			}
		}
	}
	data, _ := m.image.read(frame.Request{Function: r.Function, Address: uint16(from), Count: uint16(to - from)})
	now := m.now()
	for i, f := range m.table.Fields {
		if touches(f.Need) {
			f.Encode(data, from, m.value(i, &now))
		}
	}
	if f := m.table.Serial; f != nil && touches(f.Need) {
		f.EncodeSerial(data, from, m.serial)
	}
	return data[2*(int(r.Address)-from):][:2*int(r.Count)]
}

// now changes once a second, as a meter's registers do.
func (m *Meter) now() moment {
	t := float64(max(0, m.config.Clock.Now().Unix()-installed.Unix()))
	if m.latest.t != t || m.latest.power == 0 {
		m.latest = moment{t: t, power: m.circuit.power(t), energy: m.circuit.energy(t)}
	}
	return m.latest
}

func (m *Meter) value(field int, now *moment) float64 {
	q, v := m.table.Fields[field].Quantity, m.sources[field](now)
	if c, changed := m.counters[q.Name]; changed && c.held != nil {
		v = *c.held
	} else if changed {
		v = max(0, round(v-c.zero, 3))
	}
	if m.glitch && q.Kind == reading.Counter {
		return 0
	}
	return v
}

// effect is what a driver's write step asks of the simulator.
type effect struct {
	State  map[string]any  `json:"state"`
	Refuse frame.Exception `json:"refuse"`
	Reset  []string        `json:"reset"`
	Stop   []string        `json:"stop"`
	Start  []string        `json:"start"`
}

func (m *Meter) write(r frame.Request) error {
	code, ctx := m.config.Model.Code, context.Background()
	if !code.Has(meter.StepWrite) || r.Function.Bits() {
		return frame.IllegalFunction
	}
	text, err := code.Run(ctx, meter.StepWrite, nil, m.state, r.Address, frame.Words(r.Data), r.Function)
	if err != nil {
		return err
	}
	var e effect
	if err := json.Unmarshal(text, &e); err != nil {
		return err
	}
	if e.Refuse != 0 {
		return e.Refuse
	}
	var before, after meter.Move
	if err := m.stateAs(&before); err != nil {
		return err
	}
	m.state = e.State
	if err := m.stateAs(&after); err != nil {
		return err
	}
	if after.Unit != before.Unit {
		m.station.Unit = after.Unit
	}
	m.station.Line, m.station.Framing = after.Over(m.station.Line, m.station.Framing)
	m.apply(e)
	return m.refresh(ctx)
}

func (m *Meter) apply(e effect) {
	now := m.now()
	for i, f := range m.table.Fields {
		name := f.Quantity.Name
		among := func(patterns []string) bool { return len(patterns) > 0 && reading.Match(patterns, name) }
		c, raw, shown := m.counters[name], m.sources[i](&now), m.value(i, &now)
		switch {
		case among(e.Reset) && (f.Quantity.Kind == reading.Counter || !slices.Contains(e.Reset, "*")):
			if c.zero = raw; c.held != nil {
				c.held = new(0.0)
			}
		case among(e.Stop):
			c.held = &shown
		case among(e.Start) && c.held != nil:
			c = counter{zero: raw - shown}
		default:
			continue
		}
		m.counters[name] = c
	}
}
