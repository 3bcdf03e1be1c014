package host

import (
	"errors"
	"testing"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/reading"
)

func TestOnceRunsOnlyTheJobThatIsNamed(t *testing.T) {
	inFolder(t, map[string]string{"yard": "job one, job two"}, func(f *folder) {
		f.check(f.load())
		f.expectError(f.Once(f.t.Context(), false, "three"), `"three"`)
		f.check(f.Once(f.t.Context(), false, "two"))
		f.expectEvents("load job one, job two", "run two")
	})
}

func TestOnceRestartsAScriptForTheCallsThatItStillOwes(t *testing.T) {
	const script = "job crash, job dip, hooks"
	inFolder(t, map[string]string{"well": "typo", "yard": script}, func(f *folder) {
		f.expectError(f.load(), "a typo")
		if err := f.Once(f.t.Context(), true, ""); !errors.Is(err, ErrReported) {
			f.t.Error(err)
		}
		f.expectEvents("load typo", "load "+script, "run crash", "load "+script, "run dip", "failed job")
	})
}

func TestOnceGivesUpOnAScriptThatCannotBeRestarted(t *testing.T) {
	inFolder(t, map[string]string{"yard": "job crash, job dip"}, func(f *folder) {
		f.check(f.load())
		f.startErr = errors.New("out of memory")
		if err := f.Once(f.t.Context(), true, ""); !errors.Is(err, ErrReported) {
			f.t.Error(err)
		}
		f.expectEvents("load job crash, job dip", "run crash")
	})
}

func TestOnceFailsIfReadingsAreNotDelivered(t *testing.T) {
	for script, want := range map[string]error{"publish up": nil, "publish up, publish down": ErrReported} {
		inFolder(t, map[string]string{"yard": script}, func(f *folder) {
			f.check(f.load())
			if err := f.Once(f.t.Context(), true, ""); !errors.Is(err, want) {
				f.t.Errorf("%s: %v", script, err)
			}
		})
	}
}

func TestOnceRefusesAClockThatIsBehind(t *testing.T) {
	r := newRig(t, "1970-01-01 00:00", yard("@hourly"))
	if err := r.Once(t.Context(), true, ""); err == nil {
		t.Error("it has run")
	}
	r.expectReadings()
}

func TestRunningOnceAppliesRetention(t *testing.T) {
	inWorld(t, func(w *world) {
		w.site.Retention = &api.Retention{DropGaugesAfter: "1d"}
		w.load()
		db := w.host.store
		voltage, _ := reading.Lookup("voltage_l1")
		for day := range 5 {
			r := reading.Reading{Site: "yard", Meter: "a", Time: worldStart.AddDate(0, 0, day-5)}
			r.Values = []reading.Value{{Quantity: voltage, Number: reading.FromInt(230, 0)}}
			if err := db.Append(w.t.Context(), []reading.Reading{r}); err != nil {
				w.t.Fatal(err)
			}
		}
		if err := w.host.Once(w.t.Context(), true, ""); err != nil {
			w.t.Fatal(err)
		}
		left := 0
		query := store.Query{Quantities: []string{"voltage_l1"}}
		err := db.Scan(w.t.Context(), query, func(reading.Reading) error {
			left++
			return nil
		})
		if err != nil || left != 1 {
			w.t.Errorf("%d voltages are left, want yesterday's (%v)", left, err)
		}
	})
}
