package host

import (
	"context"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/runs"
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

func TestAReloadMissesNoPollAndKeepsTheCounts(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("* * * * *"))
	for range 3 {
		r.clock.Advance(time.Minute) // the poll is due, and the reload comes first
		r.Reload()
		r.work.Wait()
		r.pass(0)
	}
	r.expectReadings("2026-01-01 00:01", "2026-01-01 00:02", "2026-01-01 00:03")
	if site := r.site(); site.Polls[0].Runs != 3 || site.Meters[0].Health.Connects > 1 || len(r.Status().Buses) != 1 {
		t.Errorf("%+v", site)
	}
}

func TestASilentMeterRaisesOneAlarmAndAShortSilenceNone(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("*/15 * * * *"))
	wake := func() {}
	r.boot("2026-01-01 00:00", func(c *Config) { c.Clock = waking{r.clock, func() { wake() }} })
	m := r.simulated()
	r.pass(20 * time.Minute)
	m.SetDead(true)
	r.pass(time.Hour)
	if meter := r.site().Meters[0]; meter.State != api.Failing || meter.Error.Code != "offline" {
		t.Errorf("%+v", meter)
	}
	m.SetDead(false)
	r.pass(15 * time.Minute)
	r.expectNotes("failed meter main", "recovered meter main")

	m.SetDead(true)
	wake = func() { m.SetDead(false) }
	r.clock.Advance(at("2026-01-01 01:45").Sub(r.clock.Now()))
	r.tick()
	r.work.Wait()
	r.expectNotes()
	r.expectReadings("2026-01-01 00:15", "2026-01-01 01:30", "2026-01-01 01:45")
}

// waking calls wake during the wait for a meter's second chance.
type waking struct {
	*clock.Virtual
	wake func()
}

func (w waking) Sleep(ctx context.Context, d time.Duration) error {
	if d == runs.SecondChance {
		w.wake()
	}
	return w.Virtual.Sleep(ctx, d)
}
