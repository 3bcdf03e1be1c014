package meter

import (
	"context"
	"maps"
	"slices"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Settings reads the meter's settings by name.
func (m *Meter) Settings(ctx context.Context, c *client.Conn) (map[string]any, error) {
	var settings map[string]any
	err := c.Vouch(ctx, m.Unit, func() (err error) {
		settings, err = m.settings(ctx, m.io(c))
		return err
	})
	return settings, err
}

func (m *Meter) settings(ctx context.Context, io *IO) (map[string]any, error) {
	if !m.Model.Code.Has(StepSettings) {
		return nil, problem.Invalidf("the driver of %s has no settings", m.Model.Name).
			WithHint("use raw reads and writes")
	}
	if err := m.identify(ctx, io); err != nil {
		return nil, err
	}
	return m.namedValues(ctx, StepSettings, io)
}

// Configure checks the wanted settings, writes those that differ in the maker's
// way, and reads them back from wherever the meter then is.
func (m *Meter) Configure(
	ctx context.Context, c *client.Conn, wanted map[string]any, w Writes,
) (protocol.Outcome, error) {
	if err := m.Model.Settings.Check("setting", wanted); err != nil {
		return protocol.Outcome{}, err
	}
	io := m.io(c)
	before, err := m.Settings(ctx, c)
	if err != nil {
		return protocol.Outcome{}, err
	}
	var report []protocol.Change
	differing := map[string]any{}
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		old, has := before[name]
		if !has {
			return protocol.Outcome{}, problem.Invalidf("this %s has no setting %s", m.Model.Name, name).
				WithHint("it has %v", slices.Sorted(maps.Keys(before)))
		}
		report = append(report, protocol.Change{Name: name, Before: old, After: wanted[name]})
		if old != wanted[name] {
			differing[name] = wanted[name]
		}
	}
	if unit, moving := differing["address"].(float64); moving && !c.Spec.AnyUnit {
		if err := m.checkVacant(ctx, c, unit); err != nil {
			return protocol.Outcome{}, err
		}
	}
	io.procedure = &procedure{Writes: w}
	if len(differing) > 0 {
		err = m.change(ctx, io, differing)
	}
	return io.outcome(report), err
}

func (m *Meter) change(ctx context.Context, io *IO, changes map[string]any) error {
	m.identified = false
	if _, err := m.Model.Code.Run(ctx, StepConfigure, io, changes, m.facts); err != nil {
		return io.withWritesMade(err)
	}
	if io.DryRun() {
		return nil
	}
	return m.readBack(ctx, io, changes)
}

// checkVacant refuses to move a meter to an address at which another answers.
func (m *Meter) checkVacant(ctx context.Context, c *client.Conn, unit float64) error {
	const reservedUnit = 251 // which no meter should have
	retries := c.Spec.Retries
	c.Spec.Retries = 0
	c.Searching = true
	defer func() {
		c.Spec.Retries = retries
		c.Searching = false
	}()
	taken := m.anythingAnswers(ctx, c, uint8(unit))
	if taken && c.Spec.Medium != transport.Serial {
		// A network device may answer to every unit itself.
		taken = !m.anythingAnswers(ctx, c, reservedUnit)
	}
	if taken {
		return problem.New(problem.Conflict, "another device answers at address %v", unit).
			WithHint("choose a free one; `meterhost scan` shows those in use")
	}
	return ctx.Err()
}

func (m *Meter) anythingAnswers(ctx context.Context, c *client.Conn, unit uint8) bool {
	_, err := c.Probe(ctx, frame.Request{Unit: unit, Function: frame.ReadHolding, Count: shortRead})
	io := m.io(c)
	if nothingAnswered(err) && m.Model.Code.Has(StepIdentify) { // some ignore a register that they lack
		io.Unit = unit
		_, err = m.Model.Identify(ctx, io, m.Options)
	}
	return !nothingAnswered(err)
}

func nothingAnswered(err error) bool {
	switch problem.CodeOf(err) {
	case problem.Timeout, problem.Offline, problem.Unreachable, problem.Cancelled:
		return true
	}
	return false
}

// readBack makes sure that the changes have taken effect.
func (m *Meter) readBack(ctx context.Context, io *IO, changes map[string]any) error {
	after, err := m.settingsAfterMove(ctx, io)
	if err != nil {
		why := problem.From(err).Message
		e := problem.New(problem.Unconfirmed, "the settings were sent, but cannot be read back (%s)", why)
		if io.procedure.leftGateway {
			return e.WithHint("give the gateway the meter's new line settings, then read them")
		}
		return e.WithHint("find the meter with `meterhost scan --all-lines`")
	}
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		got, want := after[name], changes[name]
		if got != want {
			const message = "%s reads back as %s instead of %s"
			return problem.New(problem.Unconfirmed, message, name, Show(got), Show(want)).
				WithHint("the meter may be locked or sealed")
		}
	}
	return nil
}

// settingsAfterMove reads the settings at the meter's new network address if it has one,
// and else at the old, since some meters move only when they restart.
func (m *Meter) settingsAfterMove(ctx context.Context, io *IO) (settings map[string]any, err error) {
	if address := io.pendingAddress(); address != "" {
		there := *io.Spec
		there.Address = address
		err = io.procedure.Elsewhere(ctx, there, func(c *client.Conn) (err error) {
			settings, err = m.settings(ctx, m.io(c))
			return err
		})
		if err == nil {
			io.Spec.Address = address
		}
	}
	if settings == nil {
		return m.settings(ctx, io)
	}
	return settings, err
}
