package sim

import (
	"context"
	"encoding/json"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
)

// effect is what a driver's write step asks of the simulator.
type effect struct {
	State  map[string]any  `json:"state"`
	Refuse frame.Exception `json:"refuse"`
	counterActions
}

// write lets the driver decide what a write does.
func (m *Meter) write(ctx context.Context, r frame.Request) error {
	code := m.config.Model.Code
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
	if err := m.setState(e.State); err != nil {
		return err
	}
	m.actOnCounters(e.counterActions)
	return m.refresh(ctx)
}

// setState also moves the meter to the unit and line that the new state has.
func (m *Meter) setState(state map[string]any) error {
	before, err := placeIn(m.state)
	if err != nil {
		return err
	}
	m.state = state
	after, err := placeIn(m.state)
	if err != nil {
		return err
	}
	if after.Unit != before.Unit { // the state has 1 for a station at unit 0
		m.station.Unit = after.Unit
	}
	m.station.Line, m.station.Framing = after.Over(m.station.Line, m.station.Framing)
	return nil
}

// placeIn returns the unit and the line settings of a state, which has them under the names of a move.
func placeIn(state map[string]any) (meter.Move, error) {
	var place meter.Move
	text, err := json.Marshal(state)
	if err != nil {
		return place, err
	}
	err = json.Unmarshal(text, &place)
	return place, err
}
