package store

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// model is a store made of plain maps, with a real one beside it.
type model struct {
	*testing.T
	*rand.Rand
	store *Store
	// rows has each meter's readings by time, and unfed those not yet fed.
	rows   map[string]map[int64][]reading.Reading
	unfed  map[string][]reading.Reading
	cursor Cursor
	now    int
}

var (
	modelMeters     = []string{"b", "a", "c"}
	modelQuantities = []*reading.Quantity{voltage, energy, power}
)

func TestAgainstAModel(t *testing.T) {
	for seed := range uint64(5) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := &model{T: t, Rand: rand.New(rand.NewPCG(seed, 1)), store: open(t),
				rows: map[string]map[int64][]reading.Reading{}, unfed: map[string][]reading.Reading{}}
			steps := []func(){
				m.append, m.append, m.append, m.importSome, m.feed, m.feed, m.query,
				func() { compactAll(t, m.store) },
				func() { check(t, m.store.Maintain(background)) },
				func() { m.store = reopen(t, m.store) },
			}
			for range 70 {
				steps[m.IntN(len(steps))]()
			}
			wantLines(t, dump(t, m.store), m.scan(Query{})...)
			m.feed()
			for m.pending() > 0 {
				m.feed()
			}
		})
	}
}

// invent makes readings that are new, back-dated, repeated or, if it may, wrong.
func (m *model) invent(wrong bool) (list []reading.Reading) {
	backDated := []int{1, 4, 1000}[m.IntN(3)]
	for range 1 + m.IntN([]int{4, 60, 2000}[m.IntN(3)]) {
		m.now++
		minute := m.now
		if m.IntN(backDated) == 0 {
			minute = m.IntN(m.now+50) - 50
		}
		r := at(modelMeters[m.IntN(3)], minute)
		r.Serial = []string{"", "1", "1", "2"}[m.IntN(4)]
		for _, i := range m.Perm(3)[:1+m.IntN(3)] {
			number := reading.FromInt(int64(minute*minute%1009*(i+1)-300), -i)
			if wrong && m.IntN(50) == 0 {
				number = reading.FromInt(m.Int64(), -3)
			}
			r.Values = append(r.Values, reading.Value{Quantity: modelQuantities[i], Number: number})
		}
		list = append(list, r)
	}
	return list
}

// sift returns the part of r that is not in any of rows.
func sift(r reading.Reading, rows []reading.Reading) (fresh reading.Reading, present, conflicts int64) {
	fresh = r
	fresh.Values = slices.DeleteFunc(slices.Clone(r.Values), func(v reading.Value) bool {
		for _, other := range rows {
			if known, ok := other.Get(v.Quantity.Name); ok && known == v.Number {
				present++
				return true
			} else if ok {
				conflicts++
				return true
			}
		}
		return false
	})
	return fresh, present, conflicts
}

func (m *model) keep(r reading.Reading) {
	if m.rows[r.Meter] == nil {
		m.rows[r.Meter] = map[int64][]reading.Reading{}
	}
	m.rows[r.Meter][r.Time.UnixMilli()] = append(m.rows[r.Meter][r.Time.UnixMilli()], r)
	m.unfed[r.Meter] = append(m.unfed[r.Meter], r)
}

func (m *model) append() {
	readings, want := m.invent(true), problem.Code("")
	for _, r := range readings {
		fresh, _, conflicts := sift(r, m.rows[r.Meter][r.Time.UnixMilli()])
		if conflicts > 0 {
			want = problem.Conflict
		}
		if len(fresh.Values) > 0 {
			m.keep(fresh)
		}
	}
	wantProblem(m, m.store.Append(background, readings), want)
}

func (m *model) importSome() {
	readings := m.invent(m.IntN(4) == 0)
	got, err := m.store.Import(background, source(readings...))

	slices.SortStableFunc(readings, func(a, b reading.Reading) int {
		return cmp.Or(cmp.Compare(a.Meter, b.Meter), a.Time.Compare(b.Time))
	})
	var want ImportReport
	var added []reading.Reading
	first := 0 // of the added readings with this meter and time
	for i, r := range readings {
		if i > 0 && (r.Meter != readings[i-1].Meter || !r.Time.Equal(readings[i-1].Time)) {
			first = len(added)
		}
		fresh, present, conflicts := sift(r, slices.Concat(m.rows[r.Meter][r.Time.UnixMilli()], added[first:]))
		if conflicts > 0 {
			wantProblem(m, err, problem.Conflict)
			return
		}
		want.Added, want.Present = want.Added+int64(len(fresh.Values)), want.Present+present
		if last := len(added) - 1; last >= first && added[last].Serial == r.Serial {
			added[last].Values = append(added[last].Values, fresh.Values...)
		} else if len(fresh.Values) > 0 {
			added = append(added, fresh)
		}
	}
	check(m, err)
	if got != want {
		m.Fatalf("Import = %+v, want %+v", got, want)
	}
	for _, r := range added {
		m.keep(r)
	}
}

func (m *model) pending() (n int) {
	for _, list := range m.unfed {
		n += len(list)
	}
	return n
}

func (m *model) feed() {
	var wantOldest time.Time
	for _, r := range slices.Concat(slices.Collect(maps.Values(m.unfed))...) {
		if wantOldest.IsZero() || r.Time.Before(wantOldest) {
			wantOldest = r.Time
		}
	}
	count, oldest, err := m.store.Backlog("s", m.cursor)
	check(m, err)
	if count != int64(m.pending()) || !oldest.Equal(wantOldest) {
		m.Fatalf("Backlog = %d since %v, want %d since %v", count, oldest, m.pending(), wantOldest)
	}
	limit := []int{1, 30, 700, 5000}[m.IntN(4)]
	batch, cursor, err := m.store.Feed(background, "s", m.cursor, limit)
	check(m, err)
	if len(batch) != min(limit, m.pending()) || len(cursor) > 32 {
		m.Fatalf("Feed gave %d of %d readings at a limit of %d, and the cursor %x",
			len(batch), m.pending(), limit, cursor)
	}
	for _, r := range batch {
		wantLines(m, []string{line(r)}, line(m.unfed[r.Meter][0]))
		m.unfed[r.Meter] = m.unfed[r.Meter][1:]
	}
	m.cursor = cursor
}

func (m *model) scan(q Query) (list []string) {
	for _, meter := range slices.Sorted(maps.Keys(m.rows)) {
		if len(q.Meters) > 0 && !slices.Contains(q.Meters, meter) {
			continue
		}
		for _, ms := range slices.Sorted(maps.Keys(m.rows[meter])) {
			when := time.UnixMilli(ms)
			inRange := !when.Before(q.From) && (q.To.IsZero() || when.Before(q.To))
			if inRange {
				list = append(list, lines(joinBySerial(m.rows[meter][ms], q.Quantities))...)
			}
		}
	}
	return list
}

// joinBySerial returns the readings of one meter and time as Scan should give them.
func joinBySerial(rows []reading.Reading, patterns []string) (joined []reading.Reading) {
	unwanted := func(v reading.Value) bool { return !reading.Match(patterns, v.Quantity.Name) }
	for _, r := range rows {
		r.Values = slices.DeleteFunc(slices.Clone(r.Values), unwanted)
		last := len(joined) - 1
		if last >= 0 && (r.Serial == "" || joined[last].Serial == "" || joined[last].Serial == r.Serial) {
			joined[last].Serial = cmp.Or(joined[last].Serial, r.Serial)
			joined[last].Values = append(joined[last].Values, r.Values...)
		} else {
			joined = append(joined, r)
		}
	}
	return slices.DeleteFunc(joined, func(r reading.Reading) bool { return len(r.Values) == 0 })
}

func (m *model) query() {
	meter, name := modelMeters[m.IntN(3)], modelQuantities[m.IntN(3)].Name
	from := at("", m.IntN(m.now+100)-60).Time
	to := from.Add(time.Duration(m.IntN(m.now+1)) * time.Minute)
	q := Query{Site: "s", Meters: []string{meter, "a"}, Quantities: []string{name, "pow*"}, From: from, To: to}
	wantLines(m, lines(scan(m, m.store, q)), m.scan(q)...)

	latest, found, err := m.store.Latest("s", meter)
	all := m.scan(Query{Meters: []string{meter}})
	check(m, err)
	if found != (len(all) > 0) || found && line(latest) != all[len(all)-1] {
		m.Fatalf("Latest = %s, %v", line(latest), found)
	}

	var before, after, within []reading.Point
	for _, ms := range slices.Sorted(maps.Keys(m.rows[meter])) {
		for _, r := range m.rows[meter][ms] {
			number, ok := r.Get(name)
			if !ok {
				continue
			}
			p := reading.Point{Time: ms, Number: number, Serial: r.Serial}
			switch {
			case r.Time.Before(from):
				before = append(before, p)
			case r.Time.Before(to):
				within, after = append(within, p), append(after, p)
			default:
				after = append(after, p)
			}
		}
	}
	n := []int{1, 5, 1500}[m.IntN(3)]
	lastBefore := before[max(len(before)-n, 0):]
	for method, pair := range map[string][2][]reading.Point{
		"Points": {must(m.store.Points(background, "s", meter, name, from.UnixMilli(), to.UnixMilli(), nil)), within},
		"Before": {must(m.store.Before(background, "s", meter, name, from.UnixMilli(), n)), lastBefore},
		"After":  {must(m.store.After(background, "s", meter, name, from.UnixMilli(), n)), after[:min(n, len(after))]},
	} {
		if !slices.Equal(pair[0], pair[1]) {
			m.Fatalf("%s gave %d points that differ from the %d wanted", method, len(pair[0]), len(pair[1]))
		}
	}
}
