package meter

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Settings reads the meter's settings by name.
func (m *Meter) Settings(ctx context.Context, c *client.Conn) (settings map[string]any, _ error) {
	err := c.Vouch(ctx, m.Unit, func() (err error) {
		settings, err = m.settings(ctx, m.io(c))
		return err
	})
	return settings, err
}

func (m *Meter) settings(ctx context.Context, io *IO) (map[string]any, error) {
	if !m.Model.Code.Has(StepSettings) {
		return nil, problem.Invalidf("the driver of %s has no settings", m.Model.Name).WithHint("use raw reads and writes")
	}
	if err := m.identify(ctx, io); err != nil {
		return nil, err
	}
	return m.object(ctx, StepSettings, io)
}

// Configure checks the wanted settings, writes those that differ in the maker's
// way, and reads them back from wherever the meter then is.
func (m *Meter) Configure(ctx context.Context, c *client.Conn, wanted map[string]any, w Writes) (protocol.Outcome, error) {
	if err := m.Model.Settings.Check("setting", wanted); err != nil {
		return protocol.Outcome{}, err
	}
	io := m.io(c)
	before, err := m.Settings(ctx, c)
	if err != nil {
		return protocol.Outcome{}, err
	}
	changes := map[string]any{}
	var list []protocol.Change
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		old, has := before[name]
		if !has {
			return protocol.Outcome{}, problem.Invalidf("this %s has no setting %s", m.Model.Name, name).WithHint("it has %v", slices.Sorted(maps.Keys(before)))
		}
		if list = append(list, protocol.Change{Name: name, Before: old, After: wanted[name]}); old != wanted[name] {
			changes[name] = wanted[name]
		}
	}
	if err := m.checkVacant(ctx, c, changes["address"]); err != nil {
		return protocol.Outcome{}, err
	}
	io.writing = &writing{Writes: w}
	if len(changes) > 0 {
		m.known = false
		if _, err = m.Model.Code.Run(ctx, StepConfigure, io, changes, m.facts); err != nil {
			err = io.halfDone(err)
		} else if !w.DryRun {
			err = m.readBack(ctx, io, changes)
		}
	}
	return m.outcome(io, list), err
}

// checkVacant refuses to move a meter to an address at which another answers.
func (m *Meter) checkVacant(ctx context.Context, c *client.Conn, address any) error {
	const unlikely = 251
	unit, moving := address.(float64)
	if !moving || c.Spec.AnyUnit {
		return nil
	}
	retries := c.Spec.Retries
	defer func() { c.Spec.Retries, c.Searching = retries, false }()
	c.Spec.Retries, c.Searching = 0, true
	answers := func(unit uint8) bool {
		silent := func(err error) bool {
			return slices.Contains([]problem.Code{problem.Timeout, problem.Offline, problem.Unreachable, problem.Cancelled}, problem.CodeOf(err))
		}
		_, err := c.Probe(ctx, frame.Request{Unit: unit, Function: frame.ReadHolding, Count: 2})
		if io := m.io(c); silent(err) && m.Model.Code.Has(StepIdentify) { // some ignore a register that they lack
			io.Unit = unit
			_, err = m.Model.Identify(ctx, io, m.Options)
		}
		return !silent(err)
	}
	// A network device may answer to every unit itself.
	if answers(uint8(unit)) && (c.Spec.Medium == transport.Serial || !answers(unlikely)) {
		return problem.New(problem.Conflict, "another device answers at address %v", unit).WithHint("choose a free one; `meterhost scan` shows those in use")
	}
	return ctx.Err()
}

func (m *Meter) readBack(ctx context.Context, io *IO, changes map[string]any) error {
	var after map[string]any
	var err error
	w := io.writing
	if w.address != "" && w.address != io.Spec.Address {
		there := *io.Spec
		there.Address = w.address
		err = w.Elsewhere(ctx, there, func(c *client.Conn) (err error) {
			after, err = m.settings(ctx, m.io(c))
			return err
		})
		if err == nil {
			io.Spec.Address = w.address
		}
	}
	if after == nil {
		after, err = m.settings(ctx, io)
	}
	if err != nil {
		e := problem.New(problem.Unconfirmed, "the settings were sent, but cannot be read back (%s)", problem.From(err).Message)
		if w.stranded {
			return e.WithHint("give the gateway the meter's new line settings, then read them")
		}
		return e.WithHint("find the meter with `meterhost scan --all-lines`")
	}
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		if after[name] != changes[name] {
			return problem.New(problem.Unconfirmed, "%s reads back as %s instead of %s", name, Show(after[name]), Show(changes[name])).
				WithHint("the meter may be locked or sealed")
		}
	}
	return nil
}

func (m *Meter) outcome(io *IO, changes []protocol.Change) protocol.Outcome {
	w := io.writing
	o := protocol.Outcome{Changes: append([]protocol.Change{}, changes...), Frames: append([]protocol.Frame{}, w.frames...), Bus: io.Spec.URL(), Address: protocol.Address{Unit: int(io.Unit)}, DryRun: w.DryRun}
	if w.address != "" && w.address != io.Spec.Address && !w.DryRun {
		o.Note = fmt.Sprintf("the meter does not answer at %s yet; it may need a restart", busurl.Spec{Address: w.address})
	}
	return o
}

// CheckCommand refuses a command that the model lacks, wrong or missing
// arguments, and one that erases data without confirmation.
func (m *Model) CheckCommand(name string, args map[string]any, confirmed bool) error {
	command, known := m.Commands[name]
	if !known {
		return problem.Unknown("command", name, slices.Sorted(maps.Keys(m.Commands)))
	}
	if err := command.Args.Check("argument", args); err != nil {
		return err
	}
	for _, arg := range slices.Sorted(maps.Keys(command.Args)) {
		if args[arg] == nil {
			return problem.Invalidf("%s needs the argument %s", name, arg).WithHint("it takes %s", command.Args[arg].Range())
		}
	}
	if command.Erases && !confirmed {
		return Unconfirmed(name)
	}
	return nil
}

// Unconfirmed is the error for something that erases data and was not confirmed.
func Unconfirmed(what string) error {
	return problem.New(problem.Forbidden, "%s erases data in the meter", what).
		WithHint("if you mean it, add confirm: true in a script or --confirm on the command line")
}

// Command runs a command that CheckCommand has accepted.
func (m *Meter) Command(ctx context.Context, c *client.Conn, name string, args map[string]any, w Writes) (protocol.Outcome, error) {
	io := m.io(c)
	if err := m.identify(ctx, io); err != nil {
		return protocol.Outcome{}, err
	}
	var before protocol.Result
	if m.Model.Commands[name].Erases && !w.DryRun {
		before, _ = m.Read(ctx, c, nil) // without it, there is nothing to compare
	}
	m.known, io.writing = false, &writing{Writes: w}
	result, err := m.Model.Code.Run(ctx, StepCommand, io, name, orEmpty(args), m.facts)
	var cleared []string
	if err != nil || json.Unmarshal(result, &cleared) != nil || cleared == nil || w.DryRun {
		return m.outcome(io, nil), io.halfDone(err)
	}
	changes, err := m.checkCleared(ctx, c, before, cleared)
	return m.outcome(io, changes), err
}

// checkCleared reads back the quantities that a command has set to 0.
func (m *Meter) checkCleared(ctx context.Context, c *client.Conn, before protocol.Result, patterns []string) (changes []protocol.Change, _ error) {
	const settling = time.Second
	if err := m.Clock.Sleep(ctx, settling); err != nil {
		return nil, err
	}
	after, err := m.Read(ctx, c, nil)
	if err != nil {
		return nil, problem.New(problem.Unconfirmed, "the command was sent, but its effect cannot be read (%s)", problem.From(err).Message)
	}
	for _, v := range before.Values {
		now, ok := reading.Reading{Values: after.Values}.Get(v.Quantity.Name)
		if !ok || v.Number.IsZero() || !reading.Match(patterns, v.Quantity.Name) {
			continue
		}
		if now.Cmp(v.Number) >= 0 {
			return changes, problem.New(problem.Unconfirmed, "the meter took the command, but %s still reads %s", v.Quantity.Name, now).
				WithHint("a MID meter ignores a reset")
		}
		changes = append(changes, protocol.Change{Name: v.Quantity.Name, Before: v.Number, After: now})
	}
	return changes, nil
}

// halfDone adds to a procedure's error what has been written before it.
func (io *IO) halfDone(err error) error {
	if err == nil || io.writing.done == 0 {
		return err
	}
	var done []string
	for _, f := range io.writing.frames[:io.writing.done] {
		done = append(done, f.Meaning)
	}
	e := problem.From(err)
	return e.WithHint("these writes were made before it: %s. The meter is now unit %d on %s", strings.Join(done, "; "), io.Unit, io.Spec.URL())
}

// DryRun reports whether writes are only being listed.
func (io *IO) DryRun() bool { return io.writing != nil && io.writing.DryRun }
