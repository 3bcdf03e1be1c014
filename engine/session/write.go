package session

import (
	"context"

	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/definition"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// configurable finds a meter that has settings and commands.
func (s *Session) configurable(name string) (*definition.Meter, protocol.Configurable, error) {
	m, err := s.readable(name)
	if err != nil {
		return nil, nil, err
	}
	configurable, can := m.OnBus.Meter.(protocol.Configurable)
	if !can {
		return nil, nil, problem.Invalidf("%s has no settings or commands on %s", m.Name, m.OnBus.Bus.Name)
	}
	return m, configurable, nil
}

func (s *Session) settings(ctx context.Context, name string) (map[string]any, error) {
	_, configurable, err := s.configurable(name)
	if err != nil {
		return nil, err
	}
	return configurable.Settings(ctx)
}

func (s *Session) configure(ctx context.Context, in api.WriteRequest) (protocol.Outcome, error) {
	m, configurable, err := s.configurable(in.Meter)
	if err != nil {
		return protocol.Outcome{}, err
	}
	return configurable.Configure(ctx, in.Procedure, writeGuard{s, m, "configure"})
}

func (s *Session) command(ctx context.Context, in api.WriteRequest) (protocol.Outcome, error) {
	m, configurable, err := s.configurable(in.Meter)
	if err != nil {
		return protocol.Outcome{}, err
	}
	return configurable.Command(ctx, in.Procedure, writeGuard{s, m, in.Command})
}

func (s *Session) raw(ctx context.Context, in api.RawRequest) ([]byte, error) {
	m, err := s.draft.Meter(in.Meter)
	if err != nil {
		return nil, err
	}
	if err := m.CheckOnBus(); err != nil {
		return nil, err
	}
	registers, can := m.OnBus.Meter.(protocol.Registers)
	if !can {
		return nil, problem.Invalidf("%s has no registers on %s", m.Name, m.OnBus.Bus.Name).WithHint("use read()")
	}
	return registers.Raw(ctx, in.RawRequest, writeGuard{s, m, "raw write"})
}

// writeGuard is the protocol.WriteGuard of one call.
type writeGuard struct {
	session *Session
	meter   *definition.Meter
	// purpose names the call in the audit log.
	purpose string
}

func (g writeGuard) Allow() error {
	if !g.session.caller().AllowWrites {
		return problem.New(problem.Forbidden, "writing to meters is switched off").
			WithHint("start meterhost with --allow-writes")
	}
	return nil
}

func (g writeGuard) Audit(w protocol.Write, send func() error) error {
	if err := g.Allow(); err != nil { // whether or not the protocol has asked
		return err
	}
	entry := api.AuditEntry{
		Source:  g.session.caller().Source,
		Purpose: g.purpose,
		Site:    g.session.draft.UseName(),
		Meter:   g.meter.Name,
		Bus:     w.Bus,
		Frame:   w.Frame,
	}
	return g.session.config.Data.Audit(entry, w.Request, send)
}

func (g writeGuard) Visit(url protocol.URL, use func(protocol.Bus, protocol.URL) error) error {
	return g.session.config.Buses.Visit(g.meter.OnBus.Bus.Protocol(), url, func(b *buses.Bus, url protocol.URL) error {
		return use(b.Bus, url)
	})
}
