package meter

import (
	"context"
	"time"

	"meterhost/store/reading"
)

// serialAge is how long a serial number is trusted. It is a little under 15
// minutes, so that a poll at that interval reads it every time.
const serialAge = 14 * time.Minute

// serialNumber is what a meter last gave as its serial number.
type serialNumber struct {
	text string
	// known says that it has been read since identification.
	known  bool
	readAt time.Duration
	// connection is the one that it came over. Behind a later one may be another meter.
	connection uint64
}

func (r *pass) serialIsDue() bool {
	s := &r.serial
	if f := r.table.Serial; f != nil && r.lessons.ignoredAt(r.table.spanFor(f)) != nil {
		return true // and its lesson says how often it is really asked for
	}
	return !s.known || r.Clock.Elapsed()-s.readAt >= serialAge || s.connection != r.conn.Connection()
}

// sawSerial takes another serial number for another meter, with its own settings.
func (r *pass) sawSerial(text string) error {
	connection := r.conn.Connection()
	valuesMayBeAnothers := r.serial.known || r.firstConnection != 0 && r.firstConnection != connection
	changed := text != r.serial.text && valuesMayBeAnothers
	r.serial = serialNumber{text: text, known: true, readAt: r.Clock.Elapsed(), connection: connection}
	r.serialSeen = true
	if changed {
		r.life.given = nil
		return errChanged
	}
	return nil
}

// checkSerial ends a reading with the serial number, if its values may be another meter's:
// they came over a new connection, or the counter has made a leap.
func (r *pass) checkSerial(ctx context.Context) error {
	f := r.table.Serial
	if f == nil {
		return nil
	}
	leapt := r.counterLeapt()
	if r.serial.connection >= r.lastConnection && (r.serialSeen || !leapt) {
		return nil
	}
	span := r.table.spanFor(f)
	return r.perform(ctx, &step{Span: span, serial: true, exact: true, wide: f.wide, needs: []Span{span}})
}

// watchedCounter is one counter of a meter, as of the latest reading.
type watchedCounter struct {
	field  *Field
	index  int
	value  float64
	readAt time.Duration
	// pace is by how much it rose in an hour, up to then.
	pace float64
}

// counterLeapt reports whether a counter has fallen, or risen far faster than before. That
// is how an exchange between two polls shows, at no cost to the line. A false alarm costs
// one request.
func (r *pass) counterLeapt() bool {
	const fastPace, manyTimes = 100, 10
	w, now := &r.watched, r.Clock.Elapsed()
	if w.index < len(r.slots) && r.table.Fields[w.index] == w.field && r.slots[w.index].present {
		value := r.slots[w.index].number.Float64()
		pace := (value - w.value) / max(now-w.readAt, time.Second).Hours()
		leapt := pace < 0 || pace > fastPace && pace > manyTimes*w.pace
		*w = watchedCounter{field: w.field, index: w.index, value: value, readAt: now, pace: pace}
		return leapt
	}
	for i, f := range r.table.Fields {
		if slot := r.slots[i]; slot.present && f.Quantity.Kind == reading.Counter && slot.number.Sign() > 0 {
			*w = watchedCounter{field: f, index: i, value: slot.number.Float64(), readAt: now}
			break
		}
	}
	return false
}
