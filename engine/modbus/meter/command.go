package meter

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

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
			return problem.Invalidf("%s needs the argument %s", name, arg).
				WithHint("it takes %s", command.Args[arg].Range())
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
func (m *Meter) Command(
	ctx context.Context, c *client.Conn, name string, args map[string]any, w Writes,
) (protocol.Outcome, error) {
	io := m.io(c)
	if err := m.identify(ctx, io); err != nil {
		return protocol.Outcome{}, err
	}
	var before protocol.Result
	if m.Model.Commands[name].Erases && !w.DryRun {
		before, _ = m.Read(ctx, c, nil) // without it, there is nothing to compare
	}
	m.identified = false
	io.procedure = &procedure{Writes: w}
	result, err := m.Model.Code.Run(ctx, StepCommand, io, name, orEmpty(args), m.facts)
	if err != nil {
		return io.outcome(nil), io.withWritesMade(err)
	}
	cleared := patternsIn(result)
	if cleared == nil || w.DryRun {
		return io.outcome(nil), nil
	}
	changes, err := m.checkCleared(ctx, c, before.Values, cleared)
	return io.outcome(changes), err
}

// patternsIn returns nil unless a command's result is a list of strings.
func patternsIn(result json.RawMessage) []string {
	var patterns []string
	if err := json.Unmarshal(result, &patterns); err != nil {
		return nil
	}
	return patterns
}

// checkCleared reads back the quantities that a command has set to 0.
func (m *Meter) checkCleared(
	ctx context.Context, c *client.Conn, before []reading.Value, patterns []string,
) ([]protocol.Change, error) {
	const settling = time.Second
	if err := m.Clock.Sleep(ctx, settling); err != nil {
		return nil, err
	}
	result, err := m.Read(ctx, c, nil)
	if err != nil {
		why := problem.From(err).Message
		return nil, problem.New(problem.Unconfirmed, "the command was sent, but its effect cannot be read (%s)", why)
	}
	after := reading.Reading{Values: result.Values}
	var changes []protocol.Change
	for _, old := range before {
		name := old.Quantity.Name
		now, present := after.Get(name)
		if !present || old.Number.IsZero() || !reading.Match(patterns, name) {
			continue
		}
		// It may have counted again since, so it need not be 0.
		if now.Cmp(old.Number) >= 0 {
			const message = "the meter took the command, but %s still reads %s"
			return changes, problem.New(problem.Unconfirmed, message, name, now).
				WithHint("a MID meter ignores a reset")
		}
		changes = append(changes, protocol.Change{Name: name, Before: old.Number, After: now})
	}
	return changes, nil
}
