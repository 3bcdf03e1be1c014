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
	// layout belongs to the writer.
	layout layout
}

// state is the part of a series that changes. A copy stays valid.
type state struct {
	schema *schema
	// newest is the latest time of any row.
	newest int64
	// Rows up to the sequence number compacted are in blocks. Entries lists the
	// others, as they were stored.
	compacted uint64
	entries   []journalEntry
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
	return &series{meterKey: key, id: id, state: state{schema: &schema{}, newest: never, thinned: never, dropped: never}}
}

func (t *txn) saveSeries(sr *series, st state) error {
	b := binary.AppendUvarint(codec.AppendBytes(codec.AppendBytes(nil, sr.site), sr.meter), st.compacted)
	for _, time := range []int64{st.newest, st.thinned, st.dropped} {
		b = binary.AppendVarint(b, time)
	}
	key := binary.BigEndian.AppendUint32(nil, sr.id)
	if t.bucket(seriesBucket).Get(key) == nil {
		if err := t.count(seriesBucket, 1); err != nil {
			return err
		}
	}
	return t.put(seriesBucket, key, appendFields(b, st.schema.fields))
}

func readSeries(key, payload []byte) (*series, []field, error) {
	f := codec.Fields{Rest: payload}
	sr := emptySeries(meterKey{string(f.Bytes()), string(f.Bytes())}, binary.BigEndian.Uint32(key))
	sr.compacted, sr.newest, sr.thinned, sr.dropped = f.Uint(), f.Int(), f.Int(), f.Int()
	fields := readFields(&f)
	return sr, fields, f.Err
}

func (k meterKey) compare(other meterKey) int {
	return cmp.Or(cmp.Compare(k.site, other.site), cmp.Compare(k.meter, other.meter))
}
