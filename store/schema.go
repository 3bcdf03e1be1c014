package store

import (
	"encoding/binary"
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
	fields     []field
	quantities []*reading.Quantity
	byName     map[string]int
	byID       map[uint32]*reading.Quantity
}

func appendFields(dst []byte, fields []field) []byte {
	var all, counters []uint32
	for _, f := range fields {
		if all = append(all, f.id); f.counter {
			counters = append(counters, f.id)
		}
	}
	return codec.AppendIDs(codec.AppendIDs(dst, all), counters)
}

func readFields(f *codec.Fields) []field {
	all, counters := f.IDs(), f.IDs()
	fields := make([]field, len(all))
	for i, id := range all {
		if fields[i].id = id; len(counters) > 0 && counters[0] == id {
			fields[i].counter, counters = true, counters[1:]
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
		made.byName[q.Name], made.byID[f.id] = i, q
	}
	c.schemas[key] = made
	return made
}

// quantityID gives a quantity its number. The next commit saves a new one.
func (c *catalog) quantityID(key quantityKey) uint32 {
	id, ok := c.quantityIDs[key]
	if !ok {
		id = uint32(len(c.quantities))
		c.quantities, c.quantityIDs[key] = append(c.quantities, key), id
	}
	return id
}

func (t *txn) saveQuantities(quantities []quantityKey, from int) error {
	for id := from; id < len(quantities); id++ {
		if err := t.putJSON(quantityBucket, binary.BigEndian.AppendUint32(nil, uint32(id)), quantities[id]); err != nil {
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
	fields, ids := slices.Clone(sc.fields), make([]uint32, len(quantities))
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, q := range quantities {
		at, ok := sc.byName[q.Name]
		if !ok {
			if err := checkQuantity(q); err != nil {
				return nil, nil, err
			}
			if at = len(fields); at == codec.MaxValues {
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
	if err := reading.CheckQuantityName(q.Name); err != nil || q.Unit == "" {
		return err
	}
	return reading.CheckName("unit", q.Unit)
}

// namer turns the ids of rows into quantities.
type quantityLookup struct {
	schema     *schema
	shape      *codec.Shape
	quantities []*reading.Quantity
}

func (n *quantityLookup) of(shape *codec.Shape) ([]*reading.Quantity, error) {
	if shape != n.shape {
		n.shape, n.quantities = nil, n.quantities[:0]
		for _, id := range shape.IDs {
			q := n.schema.byID[id]
			if q == nil {
				return nil, damagef("a reading has quantity %d, which its meter does not list", id)
			}
			n.quantities = append(n.quantities, q)
		}
		n.shape = shape
	}
	return n.quantities, nil
}

func (n *quantityLookup) appendValues(values []reading.Value, row codec.Row) ([]reading.Value, error) {
	quantities, err := n.of(row.Shape)
	values = slices.Grow(values, len(quantities))
	for i, q := range quantities {
		values = append(values, reading.Value{Quantity: q, Number: row.Numbers[i]})
	}
	return values, err
}
