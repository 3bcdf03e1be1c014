package store

import (
	"encoding/binary"
	"math"

	"meterhost/store/internal/codec"
)

// A span says between which times some consecutively stored rows of a series
// lie, so that a feed finds them without searching the history.
type span struct {
	lastSeq     uint64
	first, last int64
	rows        int
}

// spanRows is the most rows that are joined into one span.
const spanRows = 512

func spanOf(row codec.Row) span {
	return span{lastSeq: row.Seq, first: row.Time, last: row.Time, rows: 1}
}

func (sp span) canJoin(other span) bool { return sp.rows+other.rows <= spanRows }

func (sp span) join(other span) span {
	return span{
		lastSeq: max(sp.lastSeq, other.lastSeq),
		first:   min(sp.first, other.first),
		last:    max(sp.last, other.last),
		rows:    sp.rows + other.rows,
	}
}

// appendSpan appends a span, or joins it to the last one if that has room.
func appendSpan(spans []span, next span) []span {
	if last := len(spans) - 1; last >= 0 && spans[last].canJoin(next) {
		spans[last] = spans[last].join(next)
		return spans
	}
	return append(spans, next)
}

func (t *txn) putSpan(series uint32, sp span) error {
	b := binary.AppendVarint(nil, sp.first)
	b = binary.AppendVarint(b, sp.last-sp.first)
	b = binary.AppendUvarint(b, uint64(sp.rows))
	return t.put(spanBucket, seriesKey(series, sp.lastSeq), b)
}

func readSpan(key, payload []byte) (series uint32, sp span, err error) {
	series, sp.lastSeq = splitSeriesKey(key)
	f := codec.Fields{Rest: payload}
	sp.first = f.Int()
	sp.last = sp.first + f.Int()
	sp.rows = int(f.Uint())
	return series, sp, f.Err
}

// addSpans stores spans that follow all others of the series. The first is joined to
// the last stored one if that has room.
func (t *txn) addSpans(series uint32, spans []span) error {
	if len(spans) == 0 {
		return nil
	}
	key, payload, err := t.before(spanBucket, seriesKey(series, math.MaxUint64))
	if err != nil {
		return err
	}
	if key != nil {
		owner, last, err := readSpan(key, payload)
		if err == nil && owner == series && last.canJoin(spans[0]) {
			spans = append([]span{last.join(spans[0])}, spans[1:]...)
			if err := t.delete(spanBucket, key); err != nil {
				return err
			}
		}
	}
	for _, sp := range spans {
		if err := t.putSpan(series, sp); err != nil {
			return err
		}
	}
	return nil
}

// eachSpan visits the spans with rows after seq, while visit returns true.
func (t *txn) eachSpan(series uint32, seq uint64, visit func(span) bool) error {
	return t.each(spanBucket, seriesKey(series, seq+1), func(key, payload []byte) (bool, error) {
		owner, sp, err := readSpan(key, payload)
		if err != nil || owner != series {
			return false, err
		}
		return visit(sp), nil
	})
}

// spanAfter returns the first span with rows after seq. It has no rows if there is none.
func (t *txn) spanAfter(series uint32, seq uint64) (found span, err error) {
	err = t.eachSpan(series, seq, func(sp span) bool {
		found = sp
		return false
	})
	return found, err
}
