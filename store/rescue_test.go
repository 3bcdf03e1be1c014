//go:build unix

package store

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// withBackup returns a store with the minutes up to 20, and a backup of the first 10.
func withBackup(t *testing.T) (*Store, []byte) {
	s := must(Open(filepath.Join(t.TempDir(), "site", "data"), Options{NoSync: true}))
	t.Cleanup(func() { _ = s.Close() })
	add(t, s, counting("m", 0, 10)...)
	var backup bytes.Buffer
	must(s.Backup(background, &backup))
	add(t, s, counting("m", 10, 20)...)
	return s, backup.Bytes()
}

func wantMinutes(t *testing.T, dir string, from, to int) {
	t.Helper()
	verified(t, dir)
	s := must(Open(dir, Options{MustExist: true}))
	defer s.Close()
	wantLines(t, dump(t, s), lines(counting("m", from, to))...)
}

func wantWarning(t *testing.T, s *Store, part string) {
	t.Helper()
	if got := s.Health().Warnings; !strings.Contains(strings.Join(got, "\n"), part) {
		t.Errorf("the warnings %q lack %q", got, part)
	}
}

func wantContent(t *testing.T, path string, want []byte) {
	t.Helper()
	if !bytes.Equal(must(os.ReadFile(path)), want) {
		t.Errorf("%s was changed", path)
	}
}

func onlyRescueDir(t *testing.T, parent string) string {
	t.Helper()
	dirs := must(filepath.Glob(filepath.Join(parent, rescuePrefix+"*")))
	if len(dirs) != 1 {
		t.Fatalf("the rescue folders are %q", dirs)
	}
	return dirs[0]
}

func TestADeletedStoreIsWrittenOutAgain(t *testing.T) {
	for name, victim := range map[string]func(*Store) string{
		"file":   func(s *Store) string { return s.path },
		"folder": func(s *Store) string { return s.dir },
		"parent": func(s *Store) string { return filepath.Dir(s.dir) },
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := withBackup(t)
			check(t, os.RemoveAll(victim(s)))
			wantWarning(t, s, "was deleted")
			wantProblem(t, s.Append(background, counting("m", 20, 30)), problem.Storage,
				"was deleted", "written out again")
			_, err := Open(s.dir, Options{})
			wantProblem(t, err, problem.Conflict, "in use")
			add(t, s, counting("m", 30, 40)...)
			wantLines(t, s.fileWarnings())
			check(t, s.Close())
			wantMinutes(t, s.dir, 0, 40)
		})
	}
}

func TestEveryWriteSavesADeletedStore(t *testing.T) {
	s, _ := withBackup(t)
	for _, write := range []func() error{
		func() error { return s.Put("state", "key", []byte("1")) },
		func() error { return s.Declare(reading.Site{Name: "s", Timezone: "UTC"}, nil) },
		func() error { return s.Maintain(background) },
		func() error {
			_, err := s.Import(background, source(counting("m", 20, 30)...))
			return err
		},
		s.Close,
	} {
		check(t, os.RemoveAll(s.dir))
		check(t, write())
		must(os.Stat(s.path))
	}
	wantMinutes(t, s.dir, 0, 30)
}

func TestABackupMovedOverTheStoreIsLeftAlone(t *testing.T) {
	s, backup := withBackup(t)
	check(t, os.WriteFile(s.path+".new", backup, 0o600))
	check(t, os.Rename(s.path+".new", s.path))
	for minute := 20; minute < 40; minute += 10 {
		err := s.Append(background, counting("m", minute, minute+10))
		wantProblem(t, err, problem.Storage, "was replaced", onlyRescueDir(t, s.dir))
	}
	wantProblem(t, s.Maintain(background), problem.Storage, "was replaced")
	_, err := s.Import(background, source(counting("other", 0, 1)...))
	wantProblem(t, err, problem.Storage, "was replaced")
	wantWarning(t, s, "was replaced")
	wantProblem(t, s.Close(), problem.Storage, "was replaced")
	wantContent(t, s.path, backup)
	rescued := onlyRescueDir(t, s.dir)
	wantMinutes(t, rescued, 0, 40)

	restarted := openIn(t, s.dir, Options{})
	wantWarning(t, restarted, rescued)
	check(t, os.Remove(filepath.Join(rescued, FileName)))
	wantLines(t, restarted.fileWarnings())
}

func TestAMovedStoreGoesOnAndSaysSo(t *testing.T) {
	s, _ := withBackup(t)
	check(t, os.Rename(s.dir, s.dir+".old"))
	wantProblem(t, s.Append(background, counting("m", 20, 30)), problem.Storage, "was moved", "put it back")
	wantWarning(t, s, "was moved")
	check(t, os.Rename(s.dir+".old", s.dir))
	add(t, s, counting("m", 30, 40)...)
	wantLines(t, s.fileWarnings())
	check(t, os.Rename(s.dir, s.dir+".old"))
	wantProblem(t, s.Close(), problem.Storage, "was moved")
	wantMinutes(t, s.dir+".old", 0, 40)
}

func TestAnOverwrittenStoreIsNeitherReadNorWritten(t *testing.T) {
	other := open(t)
	for minute := range 50 {
		add(t, other, counting("other", minute*20, minute*20+20)...)
	}
	for name, content := range map[string]func(backup []byte) []byte{
		"backup":        func(backup []byte) []byte { return backup },
		"padded backup": func(backup []byte) []byte { return append(backup, make([]byte, 1<<20)...) },
		"another store": func([]byte) []byte { return must(os.ReadFile(other.path)) },
		"nothing":       func([]byte) []byte { return nil },
		"text":          func([]byte) []byte { return bytes.Repeat([]byte("text"), 1<<18) },
	} {
		for _, first := range []string{"read", "write", "health"} {
			t.Run(name+"/"+first, func(t *testing.T) {
				s, backup := withBackup(t)
				data := content(backup)
				check(t, os.WriteFile(s.path, data, 0o600))
				switch first {
				case "read":
					_, _, err := s.Latest("s", "m")
					wantProblem(t, err, problem.Storage, "was overwritten")
				case "health":
					wantWarning(t, s, "was overwritten")
				}
				for minute := 20; minute < 40; minute += 10 {
					err := s.Append(background, counting("m", minute, minute+10))
					wantProblem(t, err, problem.Storage, "was overwritten", onlyRescueDir(t, s.dir))
				}
				wantProblem(t, s.Put("state", "key", nil), problem.Storage, "was overwritten")
				wantProblem(t, s.Maintain(background), problem.Storage, "was overwritten")
				_, err := s.Backup(background, new(bytes.Buffer))
				wantProblem(t, err, problem.Storage, "was overwritten")
				wantProblem(t, s.Close(), problem.Storage, "was overwritten")
				wantContent(t, s.path, data)
				wantMinutes(t, onlyRescueDir(t, s.dir), 20, 40)
			})
		}
	}
}

func TestDeletingAndThenCopyingABackupKeepsTheHistory(t *testing.T) {
	s, backup := withBackup(t)
	check(t, os.Remove(s.path))
	check(t, s.Secure())
	check(t, os.WriteFile(s.path, backup, 0o600))
	wantProblem(t, s.Append(background, counting("m", 20, 30)), problem.Storage, "was overwritten")
	wantProblem(t, s.Close(), problem.Storage, "was overwritten")
	wantContent(t, s.path, backup)
	wantMinutes(t, onlyRescueDir(t, s.dir), 0, 30)
}

func TestAStoreThatCannotBeWrittenOutWaits(t *testing.T) {
	for _, cured := range []bool{true, false} {
		s, _ := withBackup(t)
		temp := filepath.Dir(s.dir)
		check(t, os.RemoveAll(s.dir))
		check(t, os.WriteFile(s.dir, nil, 0o600))
		wantProblem(t, s.Append(background, counting("m", 20, 30)), problem.Storage, "leave meterhost running")
		if cured {
			check(t, os.Remove(s.dir))
			check(t, s.Maintain(background))
			check(t, s.Close())
			wantMinutes(t, s.dir, 0, 30)
			continue
		}
		t.Setenv("TMPDIR", temp)
		wantProblem(t, s.Close(), problem.Storage, "are saved in "+temp)
		wantMinutes(t, onlyRescueDir(t, temp), 0, 30)
	}
}

func TestQueriesGoOnWhileTheStoreIsWrittenOut(t *testing.T) {
	s, _ := withBackup(t)
	done := make(chan struct{})
	var readers sync.WaitGroup
	readers.Go(func() {
		for {
			if _, found, err := s.Latest("s", "m"); !found {
				t.Errorf("Latest: %v", err)
				return
			}
			s.Health()
			select {
			case <-done:
				return
			default:
			}
		}
	})
	for minute := 20; minute < 30; minute++ {
		check(t, os.Remove(s.path))
		wantProblem(t, s.Append(background, counting("m", minute, minute+1)), problem.Storage, "written out again")
	}
	close(done)
	readers.Wait()
	check(t, s.Close())
	wantMinutes(t, s.dir, 0, 30)
}

func TestAReaderDoesNotBringADeletedStoreBack(t *testing.T) {
	s, _ := withBackup(t)
	check(t, s.Close())
	reader := must(Open(s.dir, Options{MustExist: true, MayBeReadOnly: true}))
	check(t, os.Remove(s.path))
	wantLines(t, dump(t, reader), lines(counting("m", 0, 20))...)
	check(t, reader.Close())
	if entries := must(os.ReadDir(s.dir)); len(entries) > 0 {
		t.Errorf("the folder holds %v", entries)
	}
}
