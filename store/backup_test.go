package store

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// damagedStore opens a store with a bit flipped in one block, which Open does not read.
func damagedStore(t *testing.T, sp *specimen, o Options) *Store {
	dir := t.TempDir()
	data := bytes.Clone(sp.data)
	data[sp.records[blockBucket][0].Offset+2] ^= 4
	check(t, os.WriteFile(filepath.Join(dir, FileName), data, 0o600))
	s := must(Open(dir, o))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func knowsDamage(s *Store) bool {
	return strings.Contains(strings.Join(s.Health().Warnings, "\n"), "damaged")
}

func TestDamageReachesTheLogAndHealthWhoeverMeetsIt(t *testing.T) {
	sp := newSpecimen(t)
	for name, meet := range map[string]func(*Store) bool{
		"export": func(s *Store) bool {
			return s.Scan(background, Query{}, func(reading.Reading) error { return nil }) != nil
		},
		"bill": func(s *Store) bool {
			_, err := s.Points(background, "s", "meter-0", energy.Name, 0, 1<<60, nil)
			return err != nil
		},
		"forwarder": func(s *Store) bool {
			_, _, err := s.Feed(background, "s", nil, 10_000)
			return err != nil
		},
		"verify": func(s *Store) bool { return len(must(s.Verify(background, "")).Problems) > 0 },
		"backup": func(s *Store) bool {
			var backup bytes.Buffer
			_, err := s.Backup(background, &backup)
			return problem.CodeOf(err) == problem.Damaged && backup.Len() == 0
		},
	} {
		var log bytes.Buffer
		s := damagedStore(t, sp, Options{Log: slog.New(slog.NewTextHandler(&log, nil))})
		if knowsDamage(s) || !meet(s) {
			t.Fatalf("%s was not the first to meet the damage", name)
		}
		if !knowsDamage(s) || !strings.Contains(log.String(), "is damaged") {
			t.Errorf("after %s, the warnings are %q and the log is %q", name, s.Health().Warnings, log.String())
		}
		wantProblem(t, s.Maintain(background), problem.Damaged, "verify --salvage")
		add(t, s, at("new", 0, value(power, "1")))
	}
}

func TestKnownDamageOutlastsARestartButNotARestore(t *testing.T) {
	sp := newSpecimen(t)
	s := damagedStore(t, sp, Options{})
	must(s.Verify(background, ""))
	check(t, s.Close())
	s = must(Open(s.dir, Options{}))
	if !knowsDamage(s) {
		t.Error("the restart has forgotten the damage")
	}
	wantProblem(t, s.Maintain(background), problem.Damaged)
	check(t, s.Close())

	check(t, os.WriteFile(s.path, sp.data, 0o600))
	s = openIn(t, s.dir, Options{})
	check(t, s.Maintain(background))
	if knowsDamage(s) || knowsDamage(reopen(t, s)) {
		t.Error("the restored store counts as damaged")
	}
}

func TestVerifyAndBackupSeeOneCommitWhileWritingGoesOn(t *testing.T) {
	s := open(t)
	var writer sync.WaitGroup
	defer writer.Wait()
	const batches, each = 300, 20
	writer.Go(func() {
		for minute := 0; minute < batches*each; minute += each {
			if err := s.Append(background, counting("m", minute, minute+each)); err != nil {
				t.Error(err)
			}
		}
	})
	for !t.Failed() {
		report := must(s.Verify(background, ""))
		if len(report.Problems) > 0 || report.Readings%each != 0 {
			t.Fatalf("report = %+v", report)
		}
		var backup bytes.Buffer
		must(s.Backup(background, &backup))
		dir := t.TempDir()
		check(t, os.WriteFile(filepath.Join(dir, FileName), backup.Bytes(), 0o600))
		if verified(t, dir).Readings == batches*each {
			return
		}
	}
}

func TestVerifyAndBackupNeedNoPlaceToWrite(t *testing.T) {
	s := open(t)
	add(t, s, counting("m", 0, 10)...)
	nowhere := filepath.Join(s.dir, "missing")
	t.Setenv("TMPDIR", nowhere)
	s.dir = nowhere
	if report := must(s.Verify(background, "")); report.Readings != 10 || len(report.Problems) > 0 {
		t.Errorf("report = %+v", report)
	}
	var backup bytes.Buffer
	if size := must(s.Backup(background, &backup)); size == 0 || size != int64(backup.Len()) {
		t.Errorf("the backup has %d of %d bytes", backup.Len(), size)
	}
}
