package sim

import (
	"context"
	"slices"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
)

// Serve implements frame.Handler.
func (m *Meter) Serve(r frame.Request) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !r.Function.Reads() {
		return nil, m.write(context.Background(), r)
	}
	if data, found := m.serveWide(r); found {
		return data, nil
	}
	if r.Function.Bits() || !m.touchesTable(r) || m.isHiddenInValue(r) {
		return m.serveImage(r)
	}
	keepsLimits := m.withinLimits(r) || m.isBlock(r)
	if !keepsLimits || !m.hasAll(r) {
		return nil, frame.IllegalAddress
	}
	return m.measure(r), nil
}

func spanOf(r frame.Request) meter.Span {
	return meter.Span{Function: r.Function, Start: int(r.Address), End: int(r.Address) + int(r.Count)}
}

// touches reports whether a read asks for any register of a span.
func (m *Meter) touches(r frame.Request, s meter.Span) bool {
	asked := spanOf(r)
	return s.Start < asked.End && asked.Start < s.End && m.image.sameSpace(s.Function, r.Function)
}

func (m *Meter) touchesTable(r frame.Request) bool {
	return slices.ContainsFunc(m.table.Readable, func(s meter.Span) bool { return m.touches(r, s) })
}

// serveWide answers the read of one row whose registers have four bytes each.
func (m *Meter) serveWide(r frame.Request) (data []byte, found bool) {
	const registerBytes = 4
	start := int(r.Address)
	span := meter.Span{Function: r.Function, Start: start, End: start + 2*int(r.Count)}
	asked := func(f *meter.Field) bool {
		return f != nil && f.Need == span && (f.Wide() || m.config.Spec.WideRegisters)
	}
	if i := slices.IndexFunc(m.table.Fields, asked); i >= 0 {
		data = make([]byte, registerBytes*int(r.Count))
		now := m.now()
		m.table.Fields[i].Encode(data, start, m.value(i, &now))
	} else if asked(m.table.Serial) {
		data = make([]byte, registerBytes*int(r.Count))
		m.table.Serial.EncodeSerial(data, start, m.serial)
	}
	return data, data != nil
}

// serveImage answers from the image alone. A function that the table uses is never illegal.
func (m *Meter) serveImage(r frame.Request) ([]byte, error) {
	data, err := m.image.Serve(r)
	sameSpace := func(s meter.Span) bool { return m.image.sameSpace(s.Function, r.Function) }
	if err != nil && slices.ContainsFunc(m.table.Readable, sameSpace) {
		return nil, frame.IllegalAddress
	}
	return data, err
}

// isHiddenInValue reports whether a read is of one register that is both in the image and part
// of a longer value. Some meters keep their model code so, and give it only if it is read alone.
func (m *Meter) isHiddenInValue(r frame.Request) bool {
	if r.Count != 1 || !m.image.hasAll(r) {
		return false
	}
	return slices.ContainsFunc(m.table.Fields, func(f *meter.Field) bool {
		return m.touches(r, f.Own) && f.Own.End-f.Own.Start > 1
	})
}

func (m *Meter) withinLimits(r frame.Request) bool {
	asked := spanOf(r)
	aligned := asked.Start%m.table.Align == 0 && asked.End%m.table.Align == 0
	return aligned && int(r.Count) <= m.table.MaxRead
}

// isBlock reports whether a read is all in the image, or exactly the serial number's.
func (m *Meter) isBlock(r frame.Request) bool {
	isSerial := m.table.Serial != nil && m.table.Serial.Need == spanOf(r)
	return isSerial || m.image.hasAll(r)
}

// hasAll reports whether every register asked for is in the table or the image.
func (m *Meter) hasAll(r frame.Request) bool {
	asked := spanOf(r)
	for address := asked.Start; address < asked.End; {
		i := slices.IndexFunc(m.table.Readable, func(s meter.Span) bool {
			return s.Start <= address && address < s.End && m.image.sameSpace(s.Function, r.Function)
		})
		switch {
		case i >= 0:
			address = m.table.Readable[i].End
		case m.image.has(r.Function, address):
			address++
		default:
			return false
		}
	}
	return true
}

// measure returns the image's registers with the present values written over them.
func (m *Meter) measure(r frame.Request) []byte {
	from, to := m.window(r)
	data := m.image.read(frame.Request{Function: r.Function, Address: uint16(from), Count: uint16(to - from)})
	now := m.now()
	for i, f := range m.table.Fields {
		if m.touches(r, f.Need) {
			f.Encode(data, from, m.value(i, &now))
		}
	}
	if f := m.table.Serial; f != nil && m.touches(r, f.Need) {
		f.EncodeSerial(data, from, m.serial)
	}
	skipped := 2 * (int(r.Address) - from)
	return data[skipped : skipped+2*int(r.Count)]
}

// window widens a read to take in whole values, with their signs and scales.
func (m *Meter) window(r frame.Request) (from, to int) {
	window := spanOf(r)
	takeIn := func(f *meter.Field) {
		if f != nil && m.touches(r, f.Need) {
			window.Start = min(window.Start, f.Need.Start)
			window.End = max(window.End, f.Need.End)
		}
	}
	for _, f := range m.table.Fields {
		takeIn(f)
	}
	takeIn(m.table.Serial)
	return window.Start, window.End
}

// now changes once a second, as a meter's registers do.
func (m *Meter) now() moment {
	t := float64(max(0, m.config.Clock.Now().Unix()-installed.Unix()))
	if m.latest.t != t || m.latest.power == 0 { // no load is ever 0, so that moment is unset
		m.latest = moment{t: t, power: m.circuit.power(t), energy: m.circuit.energy(t)}
	}
	return m.latest
}
