package store

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

func TestEverythingAtOnce(t *testing.T) {
	const minutes, imported = 1500, 600
	s := open(t)
	var stored atomic.Int64
	var writers, others sync.WaitGroup
	done := make(chan struct{})
	report := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}
	repeat := func(fn func()) {
		others.Go(func() {
			for !t.Failed() {
				select {
				case <-done:
					return
				default:
					fn()
				}
			}
		})
	}
	for _, meter := range []string{"a", "b"} {
		writers.Go(func() {
			for minute := 0; minute < minutes; minute += 5 {
				report(s.Append(background, counting(meter, minute, minute+5)))
				if meter == "a" {
					stored.Store(int64(minute + 5))
				}
			}
		})
	}
	writers.Go(func() { // its last part races with the appends of the same readings
		for from := -imported; from < 300; from += 100 {
			_, err := s.Import(background, source(counting("b", from, from+100)...))
			if from < 0 || problem.CodeOf(err) != problem.Conflict {
				report(err)
			}
		}
	})
	repeat(func() {
		s.blocksMu.Lock()
		defer s.blocksMu.Unlock()
		report(s.compact(background, s.lastSeq()))
	})
	repeat(func() {
		atLeast, n := stored.Load(), int64(0)
		report(s.Scan(background, Query{Meters: []string{"a"}}, func(r reading.Reading) error {
			if len(r.Values) != 2 || r.Values[0].Number != reading.FromInt(n, 0) {
				return fmt.Errorf("reading %d is %s", n, line(r))
			}
			n++
			return nil
		}))
		points, err := s.Before(background, "s", "a", energy.Name, 1<<60, minutes)
		report(err)
		if n < atLeast || int64(len(points)) < n {
			t.Errorf("of at least %d readings, Scan found %d and Before %d", atLeast, n, len(points))
		}
	})
	var fed []reading.Reading
	var cursor Cursor
	repeat(func() {
		changed := s.Changed()
		batch, next, err := s.Feed(background, "s", cursor, 37)
		report(err)
		if len(batch) == 0 {
			select {
			case <-changed:
			case <-done:
			}
		}
		fed, cursor = append(fed, batch...), next
	})
	writers.Wait()
	close(done)
	others.Wait()

	want := lines(append(counting("a", 0, minutes), counting("b", -imported, minutes)...))
	wantLines(t, dump(t, s), want...)
	rest, _ := drain(t, s, cursor, 100)
	wantLines(t, slices.Sorted(slices.Values(lines(append(fed, rest...)))), slices.Sorted(slices.Values(want))...)
}

func TestChangedAndForeignCursors(t *testing.T) {
	s := open(t)
	changed := s.Changed()
	closed := func() bool {
		select {
		case <-changed:
			return true
		default:
			return false
		}
	}
	check(t, s.Put("a", "b", nil))
	if closed() {
		t.Error("a document closed the channel")
	}
	add(t, s, counting("m", 0, 3)...)
	if !closed() {
		t.Error("readings did not close the channel")
	}
	_, cursor := drain(t, s, nil, 10)
	for _, bad := range []Cursor{cursor, Cursor("nonsense")} {
		_, _, err := open(t).Feed(background, "s", bad, 1)
		wantProblem(t, err, problem.Invalid, "cursor")
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// A transaction held over these commits would grow the file by megabytes.
func TestSlowReadersHoldNoTransaction(t *testing.T) {
	s := open(t)
	add(t, s, counting("m", 0, 2000)...)
	check(t, s.Put("state", "n", []byte("before")))
	dawdle := func() {
		for i := range 300 {
			check(t, s.Put("state", "n", fmt.Append(nil, i)))
		}
	}
	size := s.Health().FileSize
	var backup bytes.Buffer
	n := must(s.Backup(background, writerFunc(func(p []byte) (int, error) {
		if backup.Len() == 0 {
			dawdle()
		}
		return backup.Write(p)
	})))
	once := sync.OnceFunc(dawdle)
	check(t, s.Scan(background, Query{}, func(reading.Reading) error {
		once()
		return nil
	}))
	if grown := s.Health().FileSize - size; grown > 2*growStep || n != int64(backup.Len()) {
		t.Errorf("the file grew by %d bytes; the backup has %d of %d", grown, backup.Len(), n)
	}

	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, FileName), backup.Bytes(), 0o600))
	restored := openIn(t, dir, Options{MustExist: true})
	wantLines(t, dump(t, restored), lines(counting("m", 0, 2000))...)
	if got, _, _ := restored.Get("state", "n"); string(got) != "before" {
		t.Errorf("the backup has the state %q", got)
	}
	if entries := must(os.ReadDir(s.dir)); len(entries) != 1 {
		t.Errorf("the data folder holds %v", entries)
	}
}
