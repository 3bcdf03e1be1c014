package data

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/reading"
)

func TestABackupIsASoundStoreThatOthersCanDescribe(t *testing.T) {
	original := newYard(t)
	if report := original.importCSV(t, yardReadings); report.Added != 0 || report.Present != 7 {
		t.Errorf("the same file again: %+v", report)
	}
	backup, err := printed(t, original, api.Backup, api.None{})
	check(t, err)

	restored := newFixture(t)
	check(t, os.WriteFile(filepath.Join(restored.config.Dir, store.FileName), []byte(backup), 0o600))
	for _, f := range []*fixture{original, restored} {
		if report := must(t, f, api.Verify, ""); report.Values != 7 || len(report.Problems) > 0 {
			t.Errorf("got %+v", report)
		}
	}
	if restored.Opened() != nil {
		t.Error("verifying has opened the store")
	}

	var status api.Status
	check(t, restored.Describe(&status))
	site := status.Sites[0]
	flat := site.Meters[1]
	lastReading := time.Date(2026, 5, 31, 22, 0, 0, 0, time.UTC)
	if site.Timezone != "Europe/Berlin" || flat.Serial != "A1" || !flat.LastReading.Equal(lastReading) {
		t.Errorf("got %+v", site)
	}
}

func TestDescribingAnEmptyFolderMakesNoStore(t *testing.T) {
	f := newFixture(t)
	var status api.Status
	check(t, f.Describe(&status))
	if len(status.Sites) > 0 || f.hasStore() {
		t.Errorf("got %+v, and a store was made: %v", status, f.hasStore())
	}
}

func TestAWriteIsAuditedBeforeItIsSent(t *testing.T) {
	f := newFixture(t)
	wantResults := func(want ...string) {
		t.Helper()
		var got []string
		for _, entry := range must(t, f, api.Audit, api.None{}) {
			got = append(got, entry.Result)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	check(t, f.Audit(api.AuditEntry{}, "the write", func() error {
		wantResults("sent")
		return nil
	}))
	refusal := errors.New("refused")
	if err := f.Audit(api.AuditEntry{}, "the write", func() error { return refusal }); !errors.Is(err, refusal) {
		t.Errorf("got %v", err)
	}
	wantResults("ok", "refused")

	check(t, f.Close())
	err := f.Audit(api.AuditEntry{}, "the write", func() error {
		t.Error("a write was sent that is not in the log")
		return nil
	})
	if err == nil {
		t.Error("no error for a write that was not sent")
	}
}

func TestSerialChangesAreFoundAcrossARestart(t *testing.T) {
	db := newYard(t).Opened()
	readingOf := func(meter, serial string) reading.Reading {
		return reading.Reading{Site: "yard", Meter: meter, Serial: serial}
	}
	var serials Serials
	got := serials.Changes(db, []reading.Reading{
		readingOf("flat", "B2"), readingOf("flat", ""), readingOf("flat", "B2"),
		readingOf("shop", "C3"), readingOf("shop", "D4"),
	})
	if want := []SerialChange{{"yard", "flat", "A1", "B2"}, {"yard", "shop", "C3", "D4"}}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
