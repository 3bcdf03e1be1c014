package store

import (
	"context"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"testing"
	"time"

	berrors "go.etcd.io/bbolt/errors"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

func TestStoredValuesStay(t *testing.T) {
	for _, compacted := range []bool{false, true} {
		s := open(t)
		add(t, s, at("m", 1, value(energy, "9007199254741.153")))
		if compacted {
			compactAll(t, s)
		}
		commits := s.Health().Commits
		add(t, s, at("m", 1, value(energy, "9007199254741.1530")), at("empty", 1))
		if s.Health().Commits != commits {
			t.Error("an equal value was written")
		}
		err := s.Append(background, []reading.Reading{
			at("m", 1, value(energy, "2"), value(power, "-5")),
			at("m", 0, value(energy, "1")),
		})
		wantProblem(t, err, problem.Conflict,
			"s/m at 2026-01-01T00:01:00Z: energy_import is stored as 9007199254741.153, not 2")
		wattHours := &reading.Quantity{Name: "energy_import", Unit: "Wh", Kind: reading.Counter}
		err = s.Append(background, []reading.Reading{
			at("m", 2, value(wattHours, "3"), value(power, "0")),
			at("other", 2, value(wattHours, "3")),
		})
		wantProblem(t, err, problem.Conflict, `s/m has energy_import in "kWh", not in "Wh"`)
		wantLines(t, dump(t, reopen(t, s)),
			"s/m 01-01T00:00:00 energy_import=1",
			"s/m 01-01T00:01:00 energy_import=9007199254741.153 power=-5",
			"s/m 01-01T00:02:00 power=0",
			"s/other 01-01T00:02:00 energy_import=3")
	}
}

func TestInvalidReadingsAreRefusedAlone(t *testing.T) {
	one := value(power, "1")
	longSerial := at("m", 0, one)
	longSerial.Serial = strings.Repeat("1", 201)
	for want, bad := range map[string]reading.Reading{
		"meter name is empty":    at("", 0, one),
		"control character":      at("a\x00b", 0, one),
		"time is missing":        {Site: "s", Meter: "m", Values: []reading.Value{one}},
		"serial number is long":  longSerial,
		"has no quantity":        at("m", 0, reading.Value{}),
		"cannot name a quantity": at("m", 0, value(&reading.Quantity{Name: "Power!"}, "1")),
	} {
		s := open(t)
		_, err := s.Import(background, source(at("good", 0, one), bad))
		wantProblem(t, err, problem.Invalid, "line 2", want)
		wantLines(t, dump(t, s))
		wantProblem(t, s.Append(background, []reading.Reading{bad, at("good", 0, one)}), problem.Invalid, want)
		wantProblem(t, s.Append(background, []reading.Reading{at("m", 0, one, one)}), problem.Invalid, "twice")
		wantLines(t, dump(t, s), "s/good 01-01T00:00:00 power=1")
		if meters := must(s.Meters("")); len(meters) != 1 {
			t.Errorf("meters = %v", meters)
		}
	}
}

func TestACounterStaysACounter(t *testing.T) {
	s := open(t)
	for minute, kind := range []reading.Kind{reading.Gauge, reading.Counter, reading.Gauge} {
		add(t, s, at("m", minute, value(&reading.Quantity{Name: "water", Unit: "m³", Kind: kind}, "1")))
	}
	got := must(reopen(t, s).Quantities("s", "m"))
	if len(got) != 1 || *got[0] != (reading.Quantity{Name: "water", Unit: "m³", Kind: reading.Counter}) {
		t.Errorf("quantities = %v", got)
	}
}

func TestRangesAreHalfOpenBelowAMillisecond(t *testing.T) {
	s := open(t)
	add(t, s, counting("m", 0, 2)...)
	got := scan(t, s, Query{From: epoch.Add(1), To: epoch.Add(time.Minute + 1), Quantities: []string{"energy*"}})
	wantLines(t, lines(got), "s/m 01-01T00:01:00 energy_import=1")
}

func TestWaitingAppendsShareACommit(t *testing.T) {
	s := open(t)
	s.writeMu.Lock()
	var wg sync.WaitGroup
	errs := make([]error, 8)
	for i := range errs {
		wg.Go(func() { errs[i] = s.Append(background, []reading.Reading{at("m", i/2, value(power, fmt.Sprint(i)))}) })
	}
	for waiting := 0; waiting < len(errs); time.Sleep(time.Millisecond) {
		s.mu.RLock()
		waiting = len(s.queue)
		s.mu.RUnlock()
	}
	s.writeMu.Unlock()
	wg.Wait()
	for i := 0; i < len(errs); i += 2 {
		if (errs[i] == nil) == (errs[i+1] == nil) {
			t.Errorf("of two values for one time, one must be refused: %v, %v", errs[i], errs[i+1])
		}
	}
	if h := s.Health(); h.Commits != 1 || h.Readings != 4 || !h.Newest.Equal(epoch.Add(3*time.Minute)) {
		t.Errorf("health = %+v", h)
	}
}

// fill appends until the file is full, and returns the next minute.
func fill(t *testing.T, s *Store) int {
	s.blocksMu.Lock() // a compaction would make room
	defer s.blocksMu.Unlock()
	for minute := 0; ; minute += 100 {
		if err := s.Append(background, counting("m", minute, minute+100)); err != nil {
			wantProblem(t, err, problem.Storage, "is full", "held in memory")
			return minute + 100
		}
	}
}

func TestAFullDiskHoldsAndResumes(t *testing.T) {
	s := openIn(t, t.TempDir(), Options{MaxSize: 400 << 10})
	end := fill(t, s)
	reused := counting("new", 0, 1)
	wantProblem(t, s.Append(background, reused), problem.Storage)
	reused[0].Values[0] = value(energy, "666")
	wantProblem(t, s.Maintain(background), problem.Storage, "is full")
	if h := s.Health(); h.Held != 101 || h.Dropped != 0 ||
		!strings.Contains(h.LastError, "is full") || len(h.Warnings) == 0 {
		t.Errorf("health = %+v", h)
	}
	wantLines(t, dump(t, s), lines(counting("m", 0, end-100))...)

	s.db.MaxSize = 0
	check(t, s.Maintain(background))
	wantLines(t, dump(t, s), lines(append(counting("m", 0, end), counting("new", 0, 1)...))...)
	if h := s.Health(); h.Held != 0 {
		t.Errorf("health = %+v", h)
	}
}

func TestHeldReadingsAreBounded(t *testing.T) {
	s := openIn(t, t.TempDir(), Options{MaxSize: 400 << 10})
	end := fill(t, s)
	err := s.Append(background, counting("m", end, end+90_000))
	wantProblem(t, err, problem.Storage, "the oldest are dropped")
	h := s.Health()
	if h.Held+h.Dropped != 90_100 || h.Held*(2+heldOverhead) > maxHeld*101/100 || h.Held < 80_000 {
		t.Fatalf("health = %+v", h)
	}
	lost := fmt.Sprint(h.Held, " readings that were held in memory are lost")
	wantProblem(t, s.Close(), problem.Storage, lost)
}

func TestErrorsOfTheSystemAreExplained(t *testing.T) {
	s := newStore("data", Options{})
	full := &fs.PathError{Op: "write", Err: fullErrors[0]}
	wantProblem(t, s.explain(full), problem.Storage, "the disk that holds data is full")
	wantProblem(t, s.explain(fmt.Errorf("file resize error: %s", fullErrors[0].Error())), problem.Storage, "is full")
	wantProblem(t, s.explain(berrors.ErrMaxSizeReached), problem.Storage, "32-bit", "2 GiB")
	wantProblem(t, s.explain(fs.ErrPermission), problem.Storage, "owner")
}

func TestWarnings(t *testing.T) {
	large := Health{FileSize: 900 << 20, FreeSpace: 1 << 30}
	wantLines(t, large.warnings(64))
	if got := large.warnings(32); len(got) != 1 || !strings.Contains(got[0], "900 MiB") {
		t.Errorf("warnings = %q", got)
	}
	wantLines(t, Health{FreeSpace: 5 << 20}.warnings(64), "only 5 MiB are free on the disk of the data folder")
}

func TestTheJournalStaysBoundedWithoutMaintain(t *testing.T) {
	s, longest := open(t), int64(0)
	for run := range 150 { // as from cron
		add(t, s, counting("m", run*10, run*10+10)...)
		check(t, s.Close())
		s = must(Open(s.dir, s.options))
		longest = max(longest, s.journal.rows)
	}
	if longest > 256 {
		t.Errorf("short runs left %d readings in the journal", longest)
	}
	for minute := 1500; minute < 6000; minute += 100 {
		add(t, s, counting("m", minute, minute+100)...)
		longest = max(longest, s.journal.rows)
	}
	if longest > 1024 {
		t.Errorf("a long run left %d readings in the journal", longest)
	}
	wantLines(t, dump(t, reopen(t, s)), lines(counting("m", 0, 6000))...)
}

func TestAReadingFromTheFutureStaysApart(t *testing.T) {
	s := open(t)
	future := counting("m", 10_000_000, 10_000_001)
	for minute := 0; minute < 30; minute += 10 {
		add(t, s, append(counting("m", minute, minute+10), future...)...)
		compactAll(t, s)
	}
	wantLines(t, dump(t, s), lines(append(counting("m", 0, 30), future...))...)
	check(t, s.Close())
	if blocks := verified(t, s.dir).Blocks; blocks != 2 {
		t.Errorf("%d blocks, want 2", blocks)
	}
}

func TestIntegerMetersTakeUnderTwoBytesAValue(t *testing.T) {
	s := open(t)
	newBuilding(4, 30, quarter, false).run(t, s, 60*pollsPerDay)
	if h := s.Health(); h.FileSize > 2*h.Values {
		t.Errorf("%d values take %d bytes", h.Values, h.FileSize)
	}
}

func TestCancelledAndClosed(t *testing.T) {
	s := open(t)
	add(t, s, counting("m", 0, 1)...)
	ctx, cancel := context.WithCancel(background)
	cancel()
	calls := []func(context.Context) error{
		func(ctx context.Context) error { return s.Append(ctx, counting("m", 1, 2)) },
		func(ctx context.Context) error {
			return s.Scan(ctx, Query{}, func(reading.Reading) error { return nil })
		},
		func(ctx context.Context) error {
			_, err := s.Points(ctx, "s", "m", energy.Name, 0, 1<<60, nil)
			return err
		},
		func(ctx context.Context) error { _, _, err := s.Feed(ctx, "s", nil, 1); return err },
		func(ctx context.Context) error { _, err := s.Import(ctx, source()); return err },
		func(ctx context.Context) error { _, err := s.Backup(ctx, new(strings.Builder)); return err },
	}
	for _, call := range calls {
		wantProblem(t, call(ctx), problem.Cancelled)
	}
	check(t, s.Close())
	for _, call := range append(calls, s.Maintain, func(context.Context) error { return s.Put("a", "b", nil) }) {
		wantProblem(t, call(background), problem.Storage, "closed")
	}
}
