package store

import (
	"cmp"
	"encoding/binary"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

type meterKey struct{ site, meter string }

func (k meterKey) String() string { return k.site + "/" + k.meter }

func (k meterKey) check() error {
	if err := reading.CheckName("site", k.site); err != nil {
		return err
	}
	return reading.CheckName("meter", k.meter)
}

// series is the readings of one meter.
type series struct {
	meterKey
	id uint32
	state
	// layout is guarded by s.writeMu.
	layout layout
}

// state is the part of a series that changes. A copy stays valid.
type state struct {
	schema *schema
	// newest is the latest time of any row.
	newest int64
	// compacted is the sequence number up to which the rows are in blocks.
	compacted uint64
	// entries lists the other rows, which are in the journal, as they were stored.
	entries []journalEntry
	// Retention has dealt with the rows before these times.
	thinned, dropped int64
}

func (st *state) lastSeq() uint64 {
	if len(st.entries) > 0 {
		return st.entries[len(st.entries)-1].seq
	}
	return st.compacted
}

func emptySeries(key meterKey, id uint32) *series {
	return &series{
		meterKey: key,
		id:       id,
		state:    state{schema: &schema{}, newest: never, thinned: never, dropped: never},
	}
}

func (t *txn) saveSeries(sr *series, st state) error {
	key := idKey(sr.id)
	isNew := t.bucket(seriesBucket).Get(key) == nil
	if isNew {
		if err := t.count(seriesBucket, 1); err != nil {
			return err
		}
	}
	b := codec.AppendBytes(nil, sr.site)
	b = codec.AppendBytes(b, sr.meter)
	b = binary.AppendUvarint(b, st.compacted)
	b = binary.AppendVarint(b, st.newest)
	b = binary.AppendVarint(b, st.thinned)
	b = binary.AppendVarint(b, st.dropped)
	b = appendFields(b, st.schema.fields)
	return t.put(seriesBucket, key, b)
}

// readSeries decodes what saveSeries wrote. The caller makes a schema of the fields.
func readSeries(key, payload []byte) (*series, []field, error) {
	f := codec.Fields{Rest: payload}
	site := string(f.Bytes())
	meter := string(f.Bytes())
	sr := emptySeries(meterKey{site, meter}, binary.BigEndian.Uint32(key))
	sr.compacted = f.Uint()
	sr.newest = f.Int()
	sr.thinned = f.Int()
	sr.dropped = f.Int()
	fields := readFields(&f)
	return sr, fields, f.Err
}

func (k meterKey) compare(other meterKey) int {
	return cmp.Or(cmp.Compare(k.site, other.site), cmp.Compare(k.meter, other.meter))
}
