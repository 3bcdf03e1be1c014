package csvfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestWriteFile(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(folder, "bill.csv")
	then := time.Date(2026, 11, 1, 0, 5, 0, 0, time.UTC)
	broken := errors.New("broken")
	for _, step := range []struct {
		text string
		fail error
		keep bool
		want Written
	}{
		{text: "1", keep: true},
		{text: "1", keep: true, want: Written{Unchanged: true}},
		{text: "2", keep: true, want: Written{Earlier: filepath.Join(folder, "bill.20261101T000500Z.csv")}},
		{text: "3", keep: true, want: Written{Earlier: filepath.Join(folder, "bill.20261101T000500Z-2.csv")}},
		{text: "4"},
		{text: "5", keep: true, fail: broken},
	} {
		got, err := WriteFile(path, func(w io.Writer) error {
			_, err := io.WriteString(w, step.text)
			return errors.Join(err, step.fail)
		}, FileOptions{KeepEarlier: step.keep})
		step.want.Path = path
		if got != step.want || !errors.Is(err, step.fail) {
			t.Fatalf("%s: got %+v, %v", step.text, got, err)
		}
		wantUntouched := got.Unchanged || step.fail != nil
		if info, err := os.Stat(path); err != nil || info.ModTime().Equal(then) != wantUntouched {
			t.Fatalf("%s: the file was touched, or not written: %v", step.text, err)
		}
		if err := os.Chtimes(path, then, then); err != nil {
			t.Fatal(err)
		}
	}
	entries, _ := os.ReadDir(folder)
	var contents []byte
	for _, entry := range entries {
		text, _ := os.ReadFile(filepath.Join(folder, entry.Name()))
		contents = append(contents, text...)
	}
	if string(contents) != "214" {
		t.Errorf("the folder holds %q", contents)
	}
}

func TestBelow(t *testing.T) {
	for _, path := range []string{"", ".", "a/", "../a", "a/../../b", `..\a`, "/etc/a"} {
		if got, err := Below("exports", path); err == nil {
			t.Errorf("%q is taken for %q", path, got)
		}
	}
	if got, err := Below("exports", "a/b.csv"); err != nil || got != filepath.Join("exports", "a", "b.csv") {
		t.Errorf("got %q, %v", got, err)
	}
}
