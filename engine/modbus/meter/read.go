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
)

// These start a reading over, and never reach the caller.
var (
	// errChanged throws the values away, and has the meter identified anew.
	errChanged = errors.New("the meter's settings changed")
	// errReplan keeps the values, and has the rest read by a new plan.
	errReplan = errors.New("the plan is out of date")
)

// Read reads the quantities that match the patterns. It fails if it got none.
func (m *Meter) Read(ctx context.Context, c *client.Conn, patterns []string) (protocol.Result, error) {
	m.setPause(c)
	if c.ThoughtDead() || m.liveness.silent {
		if err := m.wake(ctx, c); err != nil {
			return protocol.Result{}, err
		}
	}
	var result protocol.Result
	err := c.Vouch(ctx, m.Unit, func() (err error) {
		result, err = m.read(ctx, c, patterns)
		return err
	})
	m.liveness.silent = client.Silent(err)
	if err != nil {
		return protocol.Result{}, err
	}
	return result, nil
}

func (m *Meter) read(ctx context.Context, c *client.Conn, patterns []string) (protocol.Result, error) {
	const maxChanges = 2
	m.forgetWhatIsInDoubt(c)
	for range 1 + maxChanges {
		justWoken := m.liveness.silent
		a := attempt{Meter: m, conn: c, began: m.Clock.Elapsed(), heard: justWoken}
		if !m.identified {
			io := m.io(c)
			if err := m.identify(ctx, io); err != nil {
				return protocol.Result{}, err
			}
			a.heard = a.heard || io.heard
		}
		m.clearValues()
		result, err := a.run(ctx, patterns)
		for errors.Is(err, errReplan) { // each new plan rules out a request, so this ends
			result, err = a.run(ctx, patterns)
		}
		if !errors.Is(err, errChanged) {
			return result, err
		}
	}
	err := problem.New(problem.BadValue, "the settings of unit %d on %s keep changing", m.Unit, c.Spec).
		WithHint("check that no two meters share the address")
	return protocol.Result{}, err
}

func (m *Meter) forgetWhatIsInDoubt(c *client.Conn) {
	if doubts := c.Doubts(m.Unit); doubts != m.doubts {
		// What has been learned may have come from the replies to another master.
		m.doubts = doubts
		m.identified = false
		m.learned = learnedLimits{}
		m.liveness.given = nil
	}
	missedRegisters := len(m.liveness.ignoredInIdentify) > 0
	if missedRegisters && m.Clock.Elapsed()-m.identifiedAt >= recheckInterval {
		m.identified = false // in case it was a passing fault that made the driver miss them
	}
}

// clearValues makes room for a value of each field, in the memory of the last reading.
func (m *Meter) clearValues() {
	fields := len(m.table.Fields)
	m.values = slices.Grow(m.values[:0], fields)[:fields]
	clear(m.values)
}

// attempt is one try at a reading, under one identification.
type attempt struct {
	*Meter
	conn  *client.Conn
	began time.Duration
	// firstValueAt becomes the time of the reading.
	firstValueAt time.Time
	// heard says that the meter has answered since its last failure.
	heard bool
	// refusals counts the values refused since it last gave any registers.
	refusals int
	// firstConnection and lastConnection are those over which the values came.
	firstConnection, lastConnection uint64
	// serialSeen says that the serial number has been read in this attempt.
	serialSeen bool
}

func (a *attempt) run(ctx context.Context, patterns []string) (protocol.Result, error) {
	p := a.currentPlan(a.conn, patterns, a.serialIsDue())
	err := a.performAll(ctx, p)
	if err == nil {
		err = a.checkSerial(ctx)
	}
	if err != nil {
		if !errors.Is(err, errReplan) {
			a.identified = false
		}
		return protocol.Result{}, err
	}
	return a.result(p)
}

// performAll returns an error only if no value of the reading can be used.
func (a *attempt) performAll(ctx context.Context, p *plan) error {
	// Once the meter seems dead, the remaining reads fail with this error unsent.
	var dead error
	for i := range p.reads {
		read := &p.reads[i]
		if !read.hasChecks() && a.allDone(read.fields) {
			continue // an earlier plan has brought them
		}
		err := dead
		if err == nil {
			err = a.perform(ctx, read)
		}
		if err == nil {
			continue
		}
		if a.mustStop(ctx, read, err) {
			return err
		}
		for _, f := range read.fields {
			a.values[f] = fieldValue{done: true, err: err}
		}
		if concernsOnlyItsRead(err) {
			continue
		}
		a.identified = false
		if !a.heard {
			dead = err
		}
		a.heard = false
	}
	return nil
}

func (a *attempt) allDone(fields []int) bool {
	return !slices.ContainsFunc(fields, func(f int) bool { return !a.values[f].done })
}

// mustStop reports whether a failed read ends the plan.
func (a *attempt) mustStop(ctx context.Context, read *plannedRead, err error) bool {
	startOver := errors.Is(err, errReplan) || errors.Is(err, errChanged)
	// Without its checks, no value of this reading can be vouched for.
	return startOver || read.hasChecks() || a.refusals > maxRefusals || ctx.Err() != nil
}

// concernsOnlyItsRead reports whether an error leaves no doubt that the meter is there.
func concernsOnlyItsRead(err error) bool {
	code := problem.CodeOf(err)
	return code == problem.Exception || code == problem.Invalid || errors.Is(err, errIgnored)
}

// perform makes one read, checks what it is to check, and keeps its values.
func (a *attempt) perform(ctx context.Context, read *plannedRead) error {
	if a.conn.Spec.WideRegisters {
		if err := a.checkWidth(read); err != nil {
			return err
		}
	}
	data, err := a.ask(ctx, read)
	if err != nil {
		return a.learnFromFailure(ctx, read, err)
	}
	a.heard = true
	a.refusals = 0
	a.liveness.noteGiven(a.requestOf(read))
	if a.firstValueAt.IsZero() && len(read.fields) > 0 {
		a.firstValueAt = a.Clock.Now().Truncate(time.Millisecond)
	}
	a.unlearnFrom(read.Span)
	if err := a.checkUnchanged(read, data); err != nil {
		return err
	}
	a.keepValues(read, data)
	return nil
}

// checkWidth refuses a value that cannot be found in registers of four bytes.
func (a *attempt) checkWidth(read *plannedRead) error {
	const message = "%s needs the registers beside its own, which registerBytes=4 cannot read"
	for _, i := range read.fields {
		if f := a.table.Fields[i]; f.Own != read.Span {
			return problem.Invalidf(message, f.Quantity.Name).
				WithHint("remove the option, and mark the rows with registers of 4 bytes as wide")
		}
	}
	return nil
}

func (a *attempt) requestOf(read *plannedRead) frame.Request {
	return read.read(a.Unit, read.wide || a.conn.Spec.WideRegisters)
}

func (a *attempt) send(ctx context.Context, read *plannedRead) ([]byte, error) {
	checksOnly := read.hasChecks() && len(read.fields) == 0
	if read.exact || checksOnly || a.conn.Spec.SingleReads {
		return a.conn.Do(ctx, a.requestOf(read))
	}
	return a.conn.ReadValues(ctx, a.requestOf(read))
}

// checkUnchanged returns errChanged if the reply has another guard or serial number than before.
func (a *attempt) checkUnchanged(read *plannedRead, data []byte) error {
	for _, i := range read.guards {
		g := a.guards[i]
		if !bytes.Equal(g.data, g.bytesIn(data, read.Start)) {
			return errChanged
		}
	}
	if read.serial {
		return a.noteSerial(a.table.Serial.decodeSerial(data, read.Start))
	}
	return nil
}

func (a *attempt) keepValues(read *plannedRead, data []byte) {
	if len(read.fields) > 0 {
		a.lastConnection = a.conn.Connection()
		a.firstConnection = cmp.Or(a.firstConnection, a.lastConnection)
	}
	for _, i := range read.fields {
		f := a.table.Fields[i]
		number, result := f.decode(data, read.Start)
		a.values[i] = fieldValue{number: number, present: result == decode.Present, done: true}
		if result == decode.Invalid {
			a.values[i].err = f.invalidError(data, read.Start)
		}
	}
}
