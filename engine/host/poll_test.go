package host

import (
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/runs"
	"meterhost/store"
	"meterhost/store/reading"
)

func TestAPollUnderWayLeavesAReloadsCatalogAlone(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.occupy("a", 40*time.Second)
		w.pass(35 * time.Second)
		w.edit(func() { w.site.Timezone = "Asia/Tokyo" })
		w.pass(10 * time.Second)

		sites, _ := w.host.store.Sites()
		if yard := sites[len(sites)-1]; yard.Timezone != "Asia/Tokyo" {
			w.t.Errorf("%+v", yard)
		}
		meters, _ := w.host.store.Meters("yard")
		if a := meters[0]; a.Tags["zone"] != "Asia/Tokyo" || a.Rollovers["energy_import"].IsZero() {
			w.t.Errorf("%+v", a)
		}
	})
}

func TestAStuckBusDoesNotKeepOtherReadingsFromTheStore(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.occupy("b", time.Minute)
		w.pass(30*time.Second + runs.BatchAge + time.Second)
		if a, b := w.stored("a"), w.stored("b"); a != 1 || b != 0 {
			w.t.Errorf("%d readings of a, and %d of b", a, b)
		}
	})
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
		err := db.Scan(w.t.Context(), query, func(reading.Reading) error { left++; return nil })
		if err != nil || left != 1 {
			w.t.Errorf("%d voltages are left, want yesterday's (%v)", left, err)
		}
	})
}
