package web

import (
	"cmp"
	"context"
	"errors"
	"time"

	"meterhost/store/period"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// history is the meter and range that a query for stored values names. Its exported
// fields begin the answer.
type history struct {
	Site   string        `json:"site"`
	Meter  string        `json:"meter"`
	Period period.Period `json:"period"`

	selected selection.Site
	// stored has the quantities that the meter has readings of.
	stored []*reading.Quantity
}

func (s *Server) history(p *params) (history, error) {
	meter := p.text("meter")
	sel := p.selection()
	sel.Meters = []string{meter}
	site, err := s.resolve(sel, s.source.Now())
	if err != nil {
		return history{}, err
	}
	stored, err := s.reader.Quantities(site.Name, meter)
	if err != nil {
		return history{}, err
	}
	return history{Site: site.Name, Meter: meter, Period: site.Period, selected: site, stored: stored}, p.err
}

func (h history) storedNames() []string {
	var names []string
	for _, q := range h.stored {
		names = append(names, q.Name)
	}
	return names
}

// readingsPage is the answer of the route readings.
type readingsPage struct {
	history
	Units    map[string]string `json:"units"`
	Readings []storedReading   `json:"readings"`
	// Next is the time of the first reading that found no room.
	Next time.Time `json:"next,omitzero"`

	limit int
}

// storedReading is a reading as the API shows it.
type storedReading struct {
	Time   time.Time                  `json:"time"`
	Serial string                     `json:"serial,omitempty"`
	Values map[string]reading.Decimal `json:"values"`
}

var errPageFull = errors.New("the page is full")

func (page *readingsPage) add(r reading.Reading) error {
	at := r.Time.In(page.selected.Zone)
	n := len(page.Readings)
	// Readings of one instant stay together, or the next page would repeat one.
	if n >= page.limit && at.After(page.Readings[n-1].Time) {
		page.Next = at
		return errPageFull
	}
	values := make(map[string]reading.Decimal, len(r.Values))
	for _, v := range r.Values {
		values[v.Quantity.Name] = v.Number
		page.Units[v.Quantity.Name] = v.Quantity.Unit
	}
	page.Readings = append(page.Readings, storedReading{Time: at, Serial: r.Serial, Values: values})
	return nil
}

func (s *Server) readings(ctx context.Context, p params) (answer, error) {
	limit := p.number("limit", defaultRows, 1, maxRows)
	patterns := p.values["quantity"]
	h, err := s.history(&p)
	if err != nil {
		return answer{}, err
	}
	if err := s.rules().CheckQuantities(patterns, h.storedNames()); err != nil {
		return answer{}, err
	}
	page := &readingsPage{history: h, Units: map[string]string{}, Readings: []storedReading{}, limit: limit}
	err = s.reader.EachReading(ctx, h.selected, patterns, page.add)
	if err != nil && !errors.Is(err, errPageFull) {
		return answer{}, err
	}
	return jsonAnswer(page)
}

// The width of a series, in columns.
const (
	defaultWidth = 1000
	maxWidth     = 5000
)

func (s *Server) series(ctx context.Context, p params) (answer, error) {
	name := cmp.Or(p.text("quantity"), "power")
	width := p.number("width", defaultWidth, 1, maxWidth)
	h, err := s.history(&p)
	if err != nil {
		return answer{}, err
	}
	quantity, err := selection.FindQuantity(name, h.stored)
	if err != nil {
		return answer{}, err
	}
	builder := newCurveBuilder(h.Period.Start.UnixMilli(), h.Period.End.UnixMilli(), width)
	if err := s.reader.EachBatch(ctx, h.selected, h.Meter, name, builder.add); err != nil {
		return answer{}, err
	}
	return jsonAnswer(struct {
		history
		Quantity string `json:"quantity"`
		Unit     string `json:"unit"`
		curve
	}{h, name, quantity.Unit, builder.finish()})
}
