package main

import (
	"cmp"
	"context"

	"meterhost/engine/modbus/meter"
	"meterhost/store/reading"
)

// modelDescription is a model as models --json prints it. The list of all models has no registers and no plan.
type modelDescription struct {
	meter.About
	Quantities []quantityDescription `json:"quantities"`
	Registers  []registerDescription `json:"registers,omitempty"`
	Plan       []requestDescription  `json:"plan,omitempty"`
}

type quantityDescription struct {
	*reading.Quantity
	OBIS string `json:"obis,omitempty"`
}

type requestDescription struct {
	Function int `json:"function"`
	Address  int `json:"address"`
	Count    int `json:"count"`
}

type registerDescription struct {
	Quantity string `json:"quantity"`
	requestDescription
	Type   string `json:"type"`
	Order  string `json:"order"`
	Step   string `json:"step"`
	Hidden bool   `json:"hidden,omitempty"`
}

func describeModel(ctx context.Context, m *meter.Model) (modelDescription, error) {
	quantities, err := m.Quantities(ctx)
	if err != nil {
		return modelDescription{}, err
	}
	d := modelDescription{About: m.About}
	for _, q := range quantities {
		d.Quantities = append(d.Quantities, quantityDescription{Quantity: q, OBIS: reading.OBIS(q.Name)})
	}
	return d, nil
}

func describeRegisters(table *meter.Table) []registerDescription {
	var registers []registerDescription
	for _, f := range table.Fields {
		registers = append(registers, registerDescription{
			Quantity:           f.Quantity.Name,
			requestDescription: describeRequest(f.Own),
			Type:               f.Type,
			Order:              f.Order(),
			Step:               cmp.Or(f.Step, "1"),
			Hidden:             f.Hidden,
		})
	}
	if serial := table.Serial; serial != nil {
		registers = append(registers, registerDescription{
			Quantity:           "serial",
			requestDescription: describeRequest(serial.Own),
			Type:               serial.Type,
			Order:              serial.Order(),
		})
	}
	return registers
}

func describeRequests(spans []meter.Span) []requestDescription {
	var requests []requestDescription
	for _, span := range spans {
		requests = append(requests, describeRequest(span))
	}
	return requests
}

func describeRequest(s meter.Span) requestDescription {
	return requestDescription{Function: int(s.Function), Address: s.Start, Count: s.End - s.Start}
}

// unitOf returns the unit that the model gives a quantity or, failing that, the usual one.
func (d modelDescription) unitOf(quantity string) string {
	for _, q := range d.Quantities {
		if q.Name == quantity {
			return q.Unit
		}
	}
	if q, _ := reading.Lookup(quantity); q != nil {
		return q.Unit
	}
	return ""
}
