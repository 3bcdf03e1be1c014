package meter

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"meterhost/engine/decode"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// slot is what the reading under way has found for a field. It is absent until
// it has a number or an error.
type slot struct {
	number        reading.Decimal
	present, done bool
	err           error
}

var (
	errChanged = errors.New("the meter's settings changed")
	errLearned = errors.New("the plan is out of date")
)

// Read reads the quantities that match the patterns. It fails if it got none.
func (m *Meter) Read(ctx context.Context, c *client.Conn, patterns []string) (protocol.Result, error) {
	c.Pause = time.Duration(m.Model.Pause) * time.Millisecond
	if c.ThoughtDead() || m.life.silent {
		if err := m.wake(ctx, c); err != nil {
			return protocol.Result{}, err
		}
	}
	var result protocol.Result
	err := c.Vouch(ctx, m.Unit, func() (err error) {
		result, err = m.read(ctx, c, patterns)
		return err
	})
	m.life.silent = client.Silent(err)
	if err != nil {
		return protocol.Result{}, err
	}
	return result, nil
}

func (m *Meter) read(ctx context.Context, c *client.Conn, patterns []string) (protocol.Result, error) {
	const maxChanges = 2
	if doubts := c.Doubts(m.Unit); doubts != m.doubts {
		// What has been learned may have come from the replies to another master.
		m.doubts = doubts
		m.known = false
		m.lessons = lessons{}
		m.life.given = nil
	}
	if len(m.life.ignored) > 0 && m.Clock.Elapsed()-m.identifiedAt >= serialAge {
		m.known = false // in case it was a passing fault that made the driver miss a register
	}
	for range 1 + maxChanges {
		r := pass{Meter: m, conn: c, began: m.Clock.Elapsed(), heard: m.life.silent} // it has just woken
		if !m.known {
			io := m.io(c)
			if err := m.identify(ctx, io); err != nil {
				return protocol.Result{}, err
			}
			r.heard = r.heard || io.heard
		}
		m.slots = slices.Grow(m.slots[:0], len(m.table.Fields))[:len(m.table.Fields)]
		clear(m.slots)
		result, err := r.run(ctx, patterns)
		for errors.Is(err, errLearned) { // each lesson rules out a request, so this ends
			result, err = r.run(ctx, patterns)
		}
		if !errors.Is(err, errChanged) {
			return result, err
		}
	}
	return protocol.Result{}, problem.New(problem.BadValue, "the settings of unit %d on %s keep changing", m.Unit, c.Spec).
		WithHint("check that no two meters share the address")
}

// pass is one try at a reading, under one identification.
type pass struct {
	*Meter
	conn  *client.Conn
	began time.Duration
	at    time.Time
	// heard says that the meter has answered since its last failure.
	heard bool
	// refusals counts the values refused since it last gave any registers.
	refusals int
	// firstConnection and lastConnection are those over which the values came.
	firstConnection, lastConnection uint64
	// serialSeen says that the serial number has been read in this pass.
	serialSeen bool
}

func (r *pass) run(ctx context.Context, patterns []string) (protocol.Result, error) {
	p := r.currentPlan(r.conn, patterns, r.serialIsDue())
	err := r.performAll(ctx, p)
	if err == nil {
		err = r.checkSerial(ctx)
	}
	if err != nil {
		r.known = r.known && errors.Is(err, errLearned)
		return protocol.Result{}, err
	}
	return r.collect(p)
}

// performAll returns an error only if no value of the reading can be used.
func (r *pass) performAll(ctx context.Context, p *plan) error {
	var silence error
	for i := range p.steps {
		s := &p.steps[i]
		if !s.checks() && !slices.ContainsFunc(s.fields, func(f int) bool { return !r.slots[f].done }) {
			continue // an earlier plan has brought them
		}
		err := silence
		if err == nil {
			err = r.perform(ctx, s)
		}
		if err == nil {
			continue
		}
		// Without its checks, no value of this reading can be vouched for.
		if errors.Is(err, errLearned) || errors.Is(err, errChanged) || ctx.Err() != nil || s.checks() || r.refusals > maxRefusals {
			return err
		}
		for _, f := range s.fields {
			r.slots[f] = slot{done: true, err: err}
		}
		if code := problem.CodeOf(err); code == problem.Exception || code == problem.Invalid || errors.Is(err, errIgnored) {
			continue
		}
		r.known = false
		if !r.heard {
			silence = err
		}
		r.heard = false
	}
	return nil
}

func (r *pass) requestOf(s *step) frame.Request {
	return s.read(r.Unit, s.wide || r.conn.Spec.WideRegisters)
}

// checkWidth refuses a value that cannot be found in registers of four bytes.
func (r *pass) checkWidth(s *step) error {
	for _, i := range s.fields {
		if f := r.table.Fields[i]; f.Own != s.Span {
			return problem.Invalidf("%s needs the registers beside its own, which registerBytes=4 cannot read", f.Quantity.Name).
				WithHint("remove the option, and mark the rows with registers of 4 bytes as wide")
		}
	}
	return nil
}

func (r *pass) perform(ctx context.Context, s *step) error {
	if r.conn.Spec.WideRegisters {
		if err := r.checkWidth(s); err != nil {
			return err
		}
	}
	data, err := r.ask(ctx, s)
	if err != nil {
		return r.failed(ctx, s, err)
	}
	r.heard = true
	r.refusals = 0
	r.life.noteAnswered(r.requestOf(s))
	if r.at.IsZero() && len(s.fields) > 0 {
		r.at = r.Clock.Now().Truncate(time.Millisecond)
	}
	if s.Span == r.lessons.stumbled {
		r.lessons.stumbled = Span{}
	}
	if slices.Contains(r.lessons.refused, s.Span) {
		r.lessons, r.recent = lessons{}, nil // it was a passing fault that taught them
	}
	for _, i := range s.guards {
		if g := r.guards[i]; !bytes.Equal(g.data, data[2*(g.Start-s.Start):2*(g.End-s.Start)]) {
			return errChanged
		}
	}
	if s.serial {
		if err := r.sawSerial(r.table.Serial.decodeText(data, s.Start)); err != nil {
			return err
		}
	}
	if len(s.fields) > 0 {
		r.lastConnection = r.conn.Connection()
		r.firstConnection = cmp.Or(r.firstConnection, r.lastConnection)
	}
	for _, i := range s.fields {
		f, slot := r.table.Fields[i], &r.slots[i]
		var result decode.Result
		slot.number, result = f.decode(data, s.Start)
		if slot.present, slot.done, slot.err = result == decode.Present, true, nil; result == decode.Invalid {
			slot.err = f.invalid(data, s.Start)
		}
	}
	return nil
}

func (r *pass) collect(p *plan) (protocol.Result, error) {
	result := protocol.Result{Time: r.at, Layout: r.table, Values: make([]reading.Value, 0, len(p.sums)+len(p.fields))}
	if r.table.Serial != nil {
		result.Serial = r.serial.text
	}
	var first error
	take := func(q *reading.Quantity, s *slot) {
		switch {
		case s.present:
			result.Values = append(result.Values, reading.Value{Quantity: q, Number: s.number})
		case s.err != nil:
			if result.Errors == nil {
				result.Errors = map[string]error{}
			}
			result.Errors[q.Name] = s.err
			if first == nil || errors.Is(first, errIgnored) { // which would not explain the others
				first = s.err
			}
		}
	}
	for _, i := range p.sums {
		total := r.total(r.table.Sums[i])
		take(r.table.Sums[i].Quantity, &total)
	}
	for _, i := range p.fields {
		take(r.table.Fields[i].Quantity, &r.slots[i])
	}
	switch {
	case len(result.Values) > 0:
		return result, nil
	case first != nil:
		return protocol.Result{}, first
	}
	return protocol.Result{}, problem.New(problem.BadValue, "unit %d on %s has none of the wanted quantities", r.Unit, r.conn.Spec).
		WithHint("read all to see what this variant gives")
}

// total is a sum's value. A sum with a part missing is missing too.
func (r *pass) total(sum Sum) slot {
	total := slot{present: true}
	for k, parts := range [2][]int{sum.Add, sum.Subtract} {
		for _, i := range parts {
			part := r.slots[i]
			if k == 1 {
				part.number = part.number.Neg()
			}
			total = slot{number: total.number.Add(part.number), present: total.present && part.present, err: cmp.Or(total.err, part.err)}
		}
	}
	return total
}
