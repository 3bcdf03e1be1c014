package store

import (
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// quantityKey is what a quantity's id stands for, in every meter.
type quantityKey struct {
	Name string `json:"name"`
	Unit string `json:"unit,omitempty"`
}

// field is a quantity of one meter.
type field struct {
	id      uint32
	counter bool
}

// schema lists all quantities ever stored for a meter. It is never changed, and
// meters of one model share it.
type schema struct {
	// fields and quantities have the same order, and byName has the index into both.
	fields     []field
	quantities []*reading.Quantity
	byName     map[string]int
	byID       map[uint32]*reading.Quantity
}

// appendFields appends the ids of all fields, and then those of the counters among them.
func appendFields(dst []byte, fields []field) []byte {
	var all, counters []uint32
	for _, f := range fields {
		all = append(all, f.id)
		if f.counter {
			counters = append(counters, f.id)
		}
	}
	dst = codec.AppendIDs(dst, all)
	return codec.AppendIDs(dst, counters)
}

func readFields(f *codec.Fields) []field {
	all := f.IDs()
	counters := f.IDs()
	fields := make([]field, len(all))
	for i, id := range all {
		fields[i].id = id
		if len(counters) > 0 && counters[0] == id {
			fields[i].counter = true
			counters = counters[1:]
		}
	}
	return fields
}

// schemaOf returns the shared schema with these fields, whose ids are known.
func (c *catalog) schemaOf(fields []field) *schema {
	key := string(appendFields(nil, fields))
	if known := c.schemas[key]; known != nil {
		return known
	}
	made := &schema{fields: fields, byName: map[string]int{}, byID: map[uint32]*reading.Quantity{}}
	for i, f := range fields {
		q := &reading.Quantity{Name: c.quantities[f.id].Name, Unit: c.quantities[f.id].Unit, Kind: reading.Gauge}
		if f.counter {
			q.Kind = reading.Counter
		}
		made.quantities = append(made.quantities, q)
		made.byName[q.Name] = i
		made.byID[f.id] = q
	}
	c.schemas[key] = made
	return made
}

// quantityID gives a quantity its number. The next commit saves a new one.
func (c *catalog) quantityID(key quantityKey) uint32 {
	id, ok := c.quantityIDs[key]
	if !ok {
		id = uint32(len(c.quantities))
		c.quantities = append(c.quantities, key)
		c.quantityIDs[key] = id
	}
	return id
}

func (t *txn) saveQuantities(quantities []quantityKey, from int) error {
	for id := from; id < len(quantities); id++ {
		if err := t.putJSON(quantityBucket, idKey(uint32(id)), quantities[id]); err != nil {
			return err
		}
	}
	return nil
}

// otherUnit returns the unit that the schema has for q, if it is not q's.
func (sc *schema) otherUnit(q *reading.Quantity) (string, bool) {
	if at, ok := sc.byName[q.Name]; ok && sc.quantities[at].Unit != q.Unit {
		return sc.quantities[at].Unit, true
	}
	return "", false
}

// extend returns a schema that also has the quantities, whose names differ and
// whose units agree with it, and their ids. What was once offered as a counter
// stays one, so that retention spares it.
func (s *Store) extend(sc *schema, quantities []*reading.Quantity) (*schema, []uint32, error) {
	fields := slices.Clone(sc.fields)
	ids := make([]uint32, len(quantities))
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, q := range quantities {
		at, ok := sc.byName[q.Name]
		if !ok {
			if err := checkQuantity(q); err != nil {
				return nil, nil, err
			}
			at = len(fields)
			if at == codec.MaxValues {
				return nil, nil, problem.New(problem.Limit, "a meter can have at most %d quantities", codec.MaxValues)
			}
			fields = append(fields, field{id: s.quantityID(quantityKey{q.Name, q.Unit})})
		}
		fields[at].counter = fields[at].counter || q.Kind == reading.Counter
		ids[i] = fields[at].id
	}
	if slices.Equal(fields, sc.fields) {
		return sc, ids, nil
	}
	return s.schemaOf(fields), ids, nil
}

func checkQuantity(q *reading.Quantity) error {
	if err := reading.CheckQuantityName(q.Name); err != nil {
		return err
	}
	if q.Unit == "" {
		return nil
	}
	return reading.CheckName("unit", q.Unit)
}

// quantityLookup turns the ids in rows into quantities. It remembers the last shape,
// which the next row most likely shares.
type quantityLookup struct {
	schema     *schema
	shape      *codec.Shape
	quantities []*reading.Quantity
}

// of returns the quantities of a shape, which are valid until the next call.
func (l *quantityLookup) of(shape *codec.Shape) ([]*reading.Quantity, error) {
	if shape == l.shape {
		return l.quantities, nil
	}
	l.shape = nil
	l.quantities = l.quantities[:0]
	for _, id := range shape.IDs {
		q := l.schema.byID[id]
		if q == nil {
			return nil, damagef("a reading has quantity %d, which its meter does not list", id)
		}
		l.quantities = append(l.quantities, q)
	}
	l.shape = shape
	return l.quantities, nil
}

func (l *quantityLookup) appendValues(values []reading.Value, row codec.Row) ([]reading.Value, error) {
	quantities, err := l.of(row.Shape)
	if err != nil {
		return values, err
	}
	values = slices.Grow(values, len(quantities))
	for i, q := range quantities {
		values = append(values, reading.Value{Quantity: q, Number: row.Numbers[i]})
	}
	return values, nil
}
