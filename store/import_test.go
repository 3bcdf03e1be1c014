package store

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// singly gives each value a reading of its own, as a file does.
func singly(readings []reading.Reading) (list []reading.Reading) {
	for _, r := range readings {
		for i := range r.Values {
			one := r
			one.Values = r.Values[i : i+1]
			list = append(list, one)
		}
	}
	return list
}

func TestExportImportExport(t *testing.T) {
	s, site := open(t), newBuilding(2, 12, quarter, true)
	for i := range 700 {
		poll := site.poll()
		r := poll[0]
		r.Values = slices.Clone(r.Values)
		slices.Reverse(r.Values[i%12:])
		first, second := r, r
		first.Values, second.Values = r.Values[:5], r.Values[5:]
		second.Serial = []string{"", "new", r.Serial}[i%3]
		add(t, s, second, poll[1], first)
	}
	exported, copied := singly(scan(t, s, Query{})), open(t)
	wantJSON(t, must(copied.Import(background, source(exported...))), `{"added":16800,"present":0}`)
	wantLines(t, dump(t, copied), dump(t, s)...)

	commits := copied.Health().Commits
	swap := func(i, j int) { exported[i], exported[j] = exported[j], exported[i] }
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(exported), swap)
	wantJSON(t, must(copied.Import(background, source(exported...))), `{"added":0,"present":16800}`)
	if copied.Health().Commits != commits {
		t.Error("importing again wrote something")
	}
}

func TestImportIsAllOrNothing(t *testing.T) {
	s := open(t)
	add(t, s, counting("m", 0, 10)...)
	before := dump(t, s)
	// The building is large enough for some of its blocks to be written.
	var bulk []reading.Reading
	for site := newBuilding(1, 50, quarter, true); len(bulk) < 4500; {
		r := site.poll()[0]
		r.Values = slices.Clone(r.Values)
		bulk = append(bulk, r)
	}
	bulk = append(bulk,
		at("m", 3, value(energy, "3.5")),
		at("m", 20, value(power, "1")),
		at("m", 20, value(power, "2")))
	_, err := s.Import(background, source(bulk...))
	wantProblem(t, err, problem.Conflict,
		"line 4501: s/m at 2026-01-01T00:03:00Z: energy_import is stored as 3, not 3.5",
		"line 4503: s/m at 2026-01-01T00:20:00Z: power is 1 on line 4502, not 2", "(2 in all)", "nothing was imported")
	if s.lastBlock < 2 {
		t.Error("the import staged nothing")
	}

	wattHours := value(&reading.Quantity{Name: "energy_import", Unit: "Wh"}, "1")
	_, err = s.Import(background, source(at("m", 30, wattHours)))
	wantProblem(t, err, problem.Conflict, `line 1: s/m has energy_import in "kWh", not in "Wh"`)
	_, err = s.Import(background, source(at("n", 30, wattHours), at("n", 31, value(energy, "1"))))
	wantProblem(t, err, problem.Conflict, "line 2", "as on line 1")

	broken, next := errors.New("bad row"), source(bulk[:5]...)
	_, err = s.Import(background, func() (reading.Reading, int, error) {
		if r, line, err := next(); err == nil {
			return r, line, nil
		}
		return reading.Reading{}, 0, broken
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}

	wantLines(t, dump(t, s), before...)
	wantJSON(t, must(s.Meters("")), `[{"site":"s","name":"m"}]`)
	if got := must(s.Quantities("s", "m")); len(got) != 2 {
		t.Errorf("quantities = %v", got)
	}
	check(t, s.view(func(tx *txn) error {
		if n := tx.bucket(blockBucket).Stats().KeyN; n != 1 {
			t.Errorf("%d blocks are left", n)
		}
		return nil
	}))
}

// Append may store a reading after an import has compared its own with the blocks.
func TestAnImportThatIsOvertaken(t *testing.T) {
	for name, c := range map[string]struct {
		late reading.Reading
		want error
	}{
		"the same value":   {counting("m", 1, 2)[0], errOvertaken},
		"another quantity": {at("m", 1, value(power, "1")), nil},
	} {
		s := open(t)
		file, err := newTempFile(s.dir)
		check(t, err)
		in := newImportInput(s, spool.New(file.File))
		check(t, in.fill(background, source(counting("m", 0, 3)...)))
		s.seq, s.feedLimit = in.values, 0
		add(t, s, c.late)
		if early, _ := drain(t, s, nil, 10); len(early) > 0 {
			t.Errorf("%s: the feed passed the import's place", name)
		}
		attempt := &importAttempt{input: in, blockWriter: &blockWriter{Store: s}}
		if err := attempt.run(background); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
		file.discard()
	}
}
