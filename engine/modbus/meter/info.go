package meter

import (
	"context"
	"encoding/json"
	"maps"

	"meterhost/engine/modbus/client"
	"meterhost/store/problem"
)

// Info returns the meter's identity, alarms and errors by name.
func (m *Meter) Info(ctx context.Context, c *client.Conn) (map[string]any, error) {
	var info map[string]any
	err := c.Vouch(ctx, m.Unit, func() (err error) {
		io := m.io(c)
		info, err = m.identity(ctx, io)
		if err != nil || !m.Model.Code.Has(StepInfo) {
			return err
		}
		more, err := m.namedValues(ctx, StepInfo, io)
		maps.Copy(info, more)
		return err
	})
	return info, err
}

// Recognise returns the identity of the meter if the driver can tell that it is
// of its model, and nil if it cannot. It only reads.
func (m *Meter) Recognise(ctx context.Context, c *client.Conn) (map[string]any, error) {
	io := m.io(c)
	code := m.Model.Code
	if !code.Has(StepIdentify) && !code.Has(StepRecognise) {
		return nil, nil
	}
	info, err := m.identity(ctx, io)
	if err == nil && code.Has(StepRecognise) {
		var verdict json.RawMessage
		verdict, err = code.Run(ctx, StepRecognise, io, m.facts)
		if string(verdict) != "true" {
			info = nil
		}
	}
	if isRefusal(err) || problem.CodeOf(err) == problem.WrongModel {
		return nil, nil
	}
	return info, err
}

// identity identifies the meter afresh, and returns its model, variant and serial number.
func (m *Meter) identity(ctx context.Context, io *IO) (map[string]any, error) {
	if err := m.identify(ctx, io); err != nil {
		return nil, err
	}
	info := map[string]any{"model": m.Model.Name}
	var facts struct{ Variant string }
	if json.Unmarshal(m.facts, &facts) == nil && facts.Variant != "" {
		info["variant"] = facts.Variant
	}
	serial, err := m.readSerial(ctx, io)
	if err != nil {
		return nil, err
	}
	if serial != "" {
		info["serial"] = serial
	}
	return info, nil
}

// readSerial returns "" for a meter that has no serial number, or refuses to give it.
func (m *Meter) readSerial(ctx context.Context, io *IO) (string, error) {
	f := m.table.Serial
	if f == nil {
		return "", nil
	}
	span := m.table.spanFor(f)
	read := span.read(io.Unit, f.wide || io.Spec.WideRegisters)
	data, err := io.request(ctx, read)
	if client.Silent(err) && !m.liveness.hasAnswered() && m.answersSomeRow(ctx, io.conn, m.table, span) {
		data, err = io.request(ctx, read)
	}
	if isRefusal(err) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return f.decodeSerial(data, span.Start), nil
}

// namedValues runs a step that returns an object, and drops the values that are null.
func (m *Meter) namedValues(ctx context.Context, step Step, io *IO) (map[string]any, error) {
	text, err := m.Model.Code.Run(ctx, step, io, m.facts)
	if err != nil {
		return nil, err
	}
	var values map[string]any
	if err := json.Unmarshal(text, &values); err != nil {
		return nil, m.Model.locate(NoRow, string(step), problem.Invalidf("it must return an object"))
	}
	maps.DeleteFunc(values, func(_ string, v any) bool { return v == nil })
	return values, nil
}
