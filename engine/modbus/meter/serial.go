package meter

import (
	"context"
	"time"

	"meterhost/store/reading"
)

// recheckInterval is how long a serial number is trusted, and the verdict that a register is
// ignored. It is a little under 15 minutes, so that a poll at that interval checks every time.
const recheckInterval = 14 * time.Minute

// serialNumber is what a meter last gave as its serial number.
type serialNumber struct {
	text string
	// known says that it has been read since identification.
	known  bool
	readAt time.Duration
	// connection is the one that it came over. Behind a later one may be another meter.
	connection uint64
}

func (a *attempt) serialIsDue() bool {
	if f := a.table.Serial; f != nil && a.learned.ignoredAt(a.table.spanFor(f)) != nil {
		return true // askIfDue decides how often it is really asked for
	}
	s := &a.serial
	return !s.known || a.Clock.Elapsed()-s.readAt >= recheckInterval || s.connection != a.conn.Connection()
}

// noteSerial takes another serial number for another meter, with its own settings.
func (a *attempt) noteSerial(text string) error {
	connection := a.conn.Connection()
	reconnected := a.firstConnection != 0 && a.firstConnection != connection
	valuesMayBeAnothers := a.serial.known || reconnected
	changed := text != a.serial.text && valuesMayBeAnothers
	a.serial = serialNumber{text: text, known: true, readAt: a.Clock.Elapsed(), connection: connection}
	a.serialSeen = true
	if changed {
		a.liveness.given = nil
		return errChanged
	}
	return nil
}

// checkSerial ends a reading with the serial number, if its values may be another meter's:
// they came over a new connection, or the counter has jumped.
func (a *attempt) checkSerial(ctx context.Context) error {
	f := a.table.Serial
	if f == nil {
		return nil
	}
	jumped := a.trackCounter()
	unexplainedJump := jumped && !a.serialSeen
	newConnection := a.serial.connection < a.lastConnection
	if !unexplainedJump && !newConnection {
		return nil
	}
	span := a.table.spanFor(f)
	return a.perform(ctx, &plannedRead{Span: span, serial: true, exact: true, wide: f.wide, needs: []Span{span}})
}

// trackedCounter is one counter of a meter, as of the latest reading.
type trackedCounter struct {
	field  *Field
	index  int
	value  float64
	readAt time.Duration
	// rate is by how much it rose in an hour, up to then.
	rate float64
}

// trackCounter reports whether a counter has fallen, or risen far faster than before. That
// is how an exchange between two polls shows, at no cost to the line. A false alarm costs
// one request.
func (a *attempt) trackCounter() (jumped bool) {
	const (
		minSuspectRate = 100
		maxRateGrowth  = 10
	)
	last := a.counter
	now := a.Clock.Elapsed()
	sameTable := last.index < len(a.values) && a.table.Fields[last.index] == last.field
	if !sameTable || !a.values[last.index].present {
		a.chooseCounter(now)
		return false
	}
	value := a.values[last.index].number.Float64()
	rate := (value - last.value) / max(now-last.readAt, time.Second).Hours()
	a.counter = trackedCounter{field: last.field, index: last.index, value: value, readAt: now, rate: rate}
	tooFast := rate > minSuspectRate && rate > maxRateGrowth*last.rate
	return rate < 0 || tooFast
}

// chooseCounter starts to track the first counter of the reading that has counted anything.
func (a *attempt) chooseCounter(now time.Duration) {
	for i, f := range a.table.Fields {
		v := a.values[i]
		if v.present && f.Quantity.Kind == reading.Counter && v.number.Sign() > 0 {
			a.counter = trackedCounter{field: f, index: i, value: v.number.Float64(), readAt: now}
			return
		}
	}
}
