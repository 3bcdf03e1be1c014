package host

import (
	"runtime"
	"testing"
	"time"

	"meterhost/engine/protocol"
)

// askedProtocol calls asked whenever one of its buses is asked for its trouble.
type askedProtocol struct {
	protocol.Protocol
	asked func()
}

func (p *askedProtocol) Open(url protocol.URL) protocol.Bus {
	return askedBus{p.Protocol.Open(url), p}
}

type askedBus struct {
	protocol.Bus
	protocol *askedProtocol
}

func (b askedBus) Trouble() error {
	b.protocol.asked()
	return b.Bus.Trouble()
}

func TestAlarmsKeepTheirPlaceAmongJobsHoweverSlowTheTick(t *testing.T) {
	r := newRig(t, "2026-03-01 09:50", yard("@daily", catchUp("day", "@daily")))
	r.pass(time.Minute)
	slow := &askedProtocol{asked: func() { r.work.Wait() }}
	r.boot("1970-01-01 00:00", func(c *Config) {
		slow.Protocol = c.Protocols[0]
		c.Protocols = []protocol.Protocol{slow}
	})
	r.pass(time.Minute)
	r.clock.Step(at("2026-03-03 08:50").Sub(r.clock.Now()))
	r.pass(time.Minute)
	r.expectNotes("failed clock ", "day 03-02 00:00", "recovered clock ", "day 03-03 00:00")
}

func TestAStepBackDuringUpkeepMakesAnotherDue(t *testing.T) {
	r := newRig(t, "2026-03-01 23:59", yard("", catchUp("day", "@daily")))
	r.pass(90 * time.Second)
	r.loop.upkeep.running.Store(true)
	r.clock.Step(-time.Hour)
	r.pass(0)
	r.loop.upkeep.running.Store(false)
	r.pass(time.Second)

	// The run for midnight was too early, so the next host must still owe it.
	r.boot("2026-03-02 00:30")
	r.pass(0)
	r.expectNotes("day 03-02 00:00", "day 03-02 00:00")
}

func TestAYearKeepsMemoryAndGoroutinesFlat(t *testing.T) {
	if testing.Short() {
		t.Skip("takes some seconds")
	}
	r := newRig(t, "2026-01-01 00:00", yard("*/15 * * * *", catchUp("day", "@daily")))
	m := r.simulated()
	months := func(n int) (heap uint64, goroutines int) {
		for range n {
			m.SetDead(true)
			r.pass(24 * time.Hour)
			m.SetDead(false)
			r.Reload()
			r.pass(30 * 24 * time.Hour)
		}
		r.notes = nil
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the first only moves what is in pools aside
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc, runtime.NumGoroutine()
	}
	earlyHeap, earlyGoroutines := months(2)
	lateHeap, lateGoroutines := months(10)
	const leeway = 400 << 10 // a leak of 16 bytes a poll would show
	if lateHeap > earlyHeap+leeway || lateGoroutines > earlyGoroutines+2 {
		t.Errorf("heap %d, then %d; goroutines %d, then %d", earlyHeap, lateHeap, earlyGoroutines, lateGoroutines)
	}
	readings := len(r.readingTimes())
	jobs := r.site().Jobs[0].Runs
	if readings < 12*30*96-12 || jobs != 12*31 {
		t.Errorf("%d readings, and %d runs of the job", readings, jobs)
	}
}
