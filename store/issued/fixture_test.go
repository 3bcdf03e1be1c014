package issued

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/reading"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func decimal(text string) reading.Decimal { return must(reading.ParseDecimal(text)) }

// day reads a day of 2026, as 10-27.
func day(text string) time.Time { return must(time.Parse(time.DateOnly, "2026-"+text)) }

func tenant(name string) map[string]string { return map[string]string{"tenant": name} }

// building is a store with one site in UTC.
type building struct {
	*store.Store
	t   testing.TB
	now time.Time
}

func newBuilding(t testing.TB, meters ...reading.Meter) *building {
	db := must(store.Open(t.TempDir(), store.Options{NoSync: true}))
	t.Cleanup(func() { db.Close() })
	b := &building{Store: db, t: t, now: time.Date(2027, 6, 1, 0, 0, 0, 0, time.UTC)}
	b.declare(meters...)
	return b
}

func (b *building) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *building) declare(meters ...reading.Meter) {
	for i := range meters {
		meters[i].Site = "s"
	}
	b.check(b.Declare(reading.Site{Name: "s", Timezone: "UTC"}, meters))
}

func readingOf(meter string, at time.Time, value reading.Decimal, serial string) reading.Reading {
	q, _ := reading.Lookup("energy_import")
	return reading.Reading{
		Site: "s", Meter: meter, Time: at, Serial: serial, Values: []reading.Value{{Quantity: q, Number: value}},
	}
}

// read stores readings such as "10-01=1000 10-27=1260/B", where B is a serial number.
func (b *building) read(meter, text string) {
	for _, word := range strings.Fields(text) {
		date, rest, _ := strings.Cut(word, "=")
		value, serial, _ := strings.Cut(rest, "/")
		b.append(readingOf(meter, day(date), decimal(value), serial))
	}
}

func (b *building) append(readings ...reading.Reading) {
	b.t.Helper()
	b.check(b.Append(b.t.Context(), readings))
}

func (b *building) request(period string, change ...func(*Request)) Request {
	r := Request{Options: Options{Issue: "monthly"}, Now: b.now}
	r.Query.Period = period
	for _, apply := range change {
		apply(&r)
	}
	return r
}

func reissue(r *Request) { r.Reissue = true }

func (b *building) issue(period string, change ...func(*Request)) []billing.Row {
	b.t.Helper()
	content, err := Issue(b.t.Context(), b, b.request(period, change...))
	b.check(err)
	for _, r := range content.Rows {
		product := r.EndValue.Decimal.Sub(r.StartValue.Decimal).Mul(r.Multiplier.Decimal)
		if !product.Equal(r.Consumption.Decimal) || r.Consumption.Valid && r.EndTime.Before(*r.StartTime) {
			b.t.Fatalf("the row does not add up, or runs backwards:\n%s", r.Explanation())
		}
	}
	return content.Rows
}

// want compares rows in short: "flat A 1000..1260 260 partial", with a note after a colon if one is wanted.
func (b *building) want(rows []billing.Row, want ...string) {
	b.t.Helper()
	var got []string
	for i, r := range rows {
		values := r.StartValue.String() + ".." + r.EndValue.String()
		line := fmt.Sprintln(r.Meter, r.Tags["tenant"], values, r.Consumption, r.Quality)
		line = strings.Join(strings.Fields(line), " ")
		if i < len(want) && strings.Contains(want[i], ":") {
			line += ": " + r.Note
		}
		got = append(got, line)
	}
	if strings.Join(got, "\n") != strings.Join(want, "\n") {
		b.t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func (b *building) refuses(r Request, words string) {
	b.t.Helper()
	if _, err := Issue(b.t.Context(), b, r); err == nil || !strings.Contains(err.Error(), words) {
		b.t.Errorf("got %v, want an error with %q", err, words)
	}
}

func asJSON(value any) string { return string(must(json.Marshal(value))) }
