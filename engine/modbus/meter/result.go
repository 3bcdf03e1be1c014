package meter

import (
	"cmp"
	"errors"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// fieldValue is what the reading under way has found for a field. It is absent until
// it has a number or an error.
type fieldValue struct {
	number  reading.Decimal
	present bool
	err     error
	// done says that it need not be asked for again.
	done bool
}

// plus adds a part to a sum. A sum with a part missing is missing too.
func (v fieldValue) plus(part fieldValue) fieldValue {
	return fieldValue{
		number:  v.number.Add(part.number),
		present: v.present && part.present,
		err:     cmp.Or(v.err, part.err),
	}
}

func (a *attempt) total(sum Sum) fieldValue {
	total := fieldValue{present: true}
	for _, i := range sum.Add {
		total = total.plus(a.values[i])
	}
	for _, i := range sum.Subtract {
		part := a.values[i]
		part.number = part.number.Neg()
		total = total.plus(part)
	}
	return total
}

// collector puts values and errors into a result.
type collector struct {
	protocol.Result
	// cause is the error that best explains a result with no values.
	cause error
}

func (c *collector) add(q *reading.Quantity, v *fieldValue) {
	switch {
	case v.present:
		c.Values = append(c.Values, reading.Value{Quantity: q, Number: v.number})
	case v.err != nil:
		if c.Errors == nil {
			c.Errors = map[string]error{}
		}
		c.Errors[q.Name] = v.err
		if c.cause == nil || errors.Is(c.cause, errIgnored) { // which would not explain the others
			c.cause = v.err
		}
	}
}

// result returns the values that a plan wanted, or an error if there are none.
func (a *attempt) result(p *plan) (protocol.Result, error) {
	c := collector{Result: protocol.Result{
		Time:   a.firstValueAt,
		Layout: a.table,
		Values: make([]reading.Value, 0, len(p.sums)+len(p.fields)),
	}}
	if a.table.Serial != nil {
		c.Serial = a.serial.text
	}
	for _, i := range p.sums {
		total := a.total(a.table.Sums[i])
		c.add(a.table.Sums[i].Quantity, &total)
	}
	for _, i := range p.fields {
		c.add(a.table.Fields[i].Quantity, &a.values[i])
	}
	switch {
	case len(c.Values) > 0:
		return c.Result, nil
	case c.cause != nil:
		return protocol.Result{}, c.cause
	}
	err := problem.New(problem.BadValue, "unit %d on %s has none of the wanted quantities", a.Unit, a.conn.Spec).
		WithHint("read all to see what this variant gives")
	return protocol.Result{}, err
}
