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

const spanRows = 512

func (sp span) join(later span) span {
	return span{later.lastSeq, min(sp.first, later.first), max(sp.last, later.last), sp.rows + later.rows}
}

func appendSpan(spans []span, next span) []span {
	if n := len(spans); n > 0 && spans[n-1].rows+next.rows <= spanRows {
		spans[n-1] = spans[n-1].join(next)
		return spans
	}
	return append(spans, next)
}

func readSpan(key, payload []byte) (series uint32, sp span, err error) {
	series, sp.lastSeq = splitSeriesKey(key)
	f := codec.Fields{Rest: payload}
	sp.first = f.Int()
	sp.last, sp.rows = sp.first+f.Int(), int(f.Uint())
	return series, sp, f.Err
}

// addSpans stores spans that follow all others of the series.
func (t *txn) addSpans(series uint32, spans []span) error {
	if len(spans) == 0 {
		return nil
	}
	key, payload, err := t.before(spanBucket, seriesKey(series, math.MaxUint64))
	if err != nil {
		return err
	}
	if key != nil {
		if owner, last, err := readSpan(key, payload); err == nil && owner == series && last.rows+spans[0].rows <= spanRows {
			spans = append([]span{last.join(spans[0])}, spans[1:]...)
			if err := t.delete(spanBucket, key); err != nil {
				return err
			}
		}
	}
	for _, sp := range spans {
		b := binary.AppendUvarint(binary.AppendVarint(binary.AppendVarint(nil, sp.first), sp.last-sp.first), uint64(sp.rows))
		if err := t.put(spanBucket, seriesKey(series, sp.lastSeq), b); err != nil {
			return err
		}
	}
	return nil
}

// eachSpan visits the spans with rows after seq, while visit returns true.
func (t *txn) eachSpan(series uint32, seq uint64, visit func(span) bool) error {
	return t.each(spanBucket, seriesKey(series, seq+1), func(key, payload []byte) (bool, error) {
		owner, sp, err := readSpan(key, payload)
		return err == nil && owner == series && visit(sp), err
	})
}
