package host

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/runs"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

var trials = flag.Int("trials", 80, "how many seeds the whole host is tried with")

// slips are the things that go wrong. Each begins at once, and returns what ends it.
var slips = map[string]func(*trial) (end func()){
	"clock back":    func(tr *trial) func() { return tr.stepClock(-1) },
	"clock forward": func(tr *trial) func() { return tr.stepClock(1) },
	"suspend": func(tr *trial) func() {
		tr.slept.Add(int64(tr.between(time.Minute, 5*time.Minute)))
		return nil
	},
	"reload in a poll": func(tr *trial) func() {
		tr.edit(tr.editDriver) // so the poll has news for the catalog
		tr.passUntilSecond(58)
		tr.occupy(tr.someMeter(), 6*time.Second)
		tr.watch(4 * time.Second)
		tr.edit(func() { tr.site.Timezone = tr.otherZone() })
		return nil
	},
	"slow bus": func(tr *trial) func() {
		tr.occupy(tr.someMeter(), tr.between(10*time.Second, 4*time.Minute))
		return nil
	},
	"dead meter": func(tr *trial) func() {
		m := tr.meters[tr.someMeter()]
		m.dead.Store(true)
		return func() { m.dead.Store(false) }
	},
	"driver at its limit": func(tr *trial) func() {
		causes := []error{problem.New(problem.Limit, "the driver ran for more than 5s"), context.DeadlineExceeded}
		tr.edit(func() {
			tr.editDriver()
			tr.driverError = causes[tr.random.IntN(len(causes))]
		})
		return func() { tr.edit(func() { tr.driverError = nil }) }
	},
	"slow job": func(tr *trial) func() {
		tr.jobDelay.Store(int64(tr.between(20*time.Second, 100*time.Second)))
		tr.hooksDelayed = true
		return func() { tr.jobDelay.Store(0) }
	},
	"full disk": func(tr *trial) func() {
		if tr.freeDisk == nil && !tr.replaced {
			tr.freeDisk = tr.fillDisk()
		}
		return tr.makeRoom
	},
	"store deleted": func(tr *trial) func() {
		if tr.freeDisk == nil && !tr.replaced {
			tr.check(os.Remove(tr.storePath()))
			tr.watch(time.Minute) // until the host has written it out again
		}
		return nil
	},
	"store replaced": func(tr *trial) func() {
		if tr.freeDisk == nil && !tr.replaced {
			tr.replaceStore()
		}
		return nil
	},
	"restart": func(tr *trial) func() {
		tr.restart()
		return nil
	},
	"alarm flood": func(tr *trial) func() {
		tr.hookDelay.Store(int64(20 * time.Second))
		tr.hooksDelayed = true
		tr.flooded = tr.flood(600, 2)
		return nil
	},
}

// Whatever goes wrong, each reading that is due is stored and billed, or else status and
// the hooks have said that something is wrong. No reading with a wrong time is billed,
// and when all is put right, health is OK again.
func TestEachDueReadingIsStoredOrHealthWasNotOK(t *testing.T) {
	names := slices.Sorted(maps.Keys(slips))
	for seed := range *trials {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		// Each slip comes alone in two trials, and then with up to five others.
		chosen := []string{names[seed%len(names)]}
		if seed >= 2*len(names) {
			for range 1 + random.IntN(5) {
				chosen = append(chosen, names[random.IntN(len(names))])
			}
		}
		t.Run(fmt.Sprintf("%d %s", seed, strings.Join(chosen, ",")), func(t *testing.T) {
			inWorld(t, func(w *world) {
				tr := &trial{world: w, random: random}
				tr.run(chosen)
			})
		})
	}
}

// trial is a world with random slips, and a monitor that looks at it every few seconds.
type trial struct {
	*world
	random *rand.Rand
	looks  []look
	// endings are what ends the slips under way.
	endings []slipEnd

	freeDisk func()
	// replaced says that the running host's store is no longer the one at its path.
	replaced bool
	// clockSet says that the clock has been wrong, and slipForgotten that the store was
	// then left as a backup had it, which may be in the middle of the slip.
	clockSet, slipForgotten bool
	// hooksDelayed says that a slow job or a flood may have kept the hooks waiting.
	hooksDelayed bool
	// flooded has the made-up meters that the hooks must end up knowing as failing.
	flooded []string
}

type slipEnd struct {
	at  time.Time
	end func()
}

// look is what the monitor saw at a true time.
type look struct {
	at      time.Time
	running bool
	healthy bool
	// alarmed has the sites whose hooks knew of a trouble.
	alarmed    map[string]bool
	clockRight bool
}

func (tr *trial) run(chosen []string) {
	tr.start()
	tr.watch(tr.between(time.Minute, 12*time.Minute))
	for _, name := range chosen {
		tr.t.Log(tr.now().Format(time.TimeOnly), name)
		if end := slips[name](tr); end != nil {
			lasting := []time.Duration{3 * time.Second, 70 * time.Second, 4 * time.Minute}[tr.random.IntN(3)]
			tr.endings = append(tr.endings, slipEnd{tr.now().Add(lasting), end})
		}
		tr.watch(tr.between(0, 2*time.Minute))
	}
	tr.watch(9 * time.Minute)
	if tr.replaced {
		tr.restart()
		tr.watch(3 * time.Minute)
	}
	tr.checkEndState()
	end := tr.now()
	if err := tr.stop(); err != nil && !tr.slipForgotten {
		tr.t.Error(err)
	}
	samples := tr.samples()
	tr.checkBilling(samples)
	tr.checkDue(samples, end)
	tr.checkCatalog()
}

func (tr *trial) check(err error) {
	tr.t.Helper()
	if err != nil {
		tr.t.Fatal(err)
	}
}

func (tr *trial) between(least, most time.Duration) time.Duration {
	return (least + time.Duration(tr.random.Int64N(int64(most-least)))).Truncate(time.Millisecond)
}

func (tr *trial) someMeter() string { return []string{"a", "b"}[tr.random.IntN(2)] }

func (tr *trial) otherZone() string {
	if tr.site.Timezone == "UTC" {
		return "Asia/Tokyo"
	}
	return "UTC"
}

func (tr *trial) storePath() string { return filepath.Join(tr.dir, store.FileName) }

func (tr *trial) stepClock(direction time.Duration) (putRight func()) {
	sizes := []time.Duration{8 * time.Minute, time.Hour, 72 * time.Hour, 10 * 365 * 24 * time.Hour}
	tr.clockSet = true
	tr.setClock(direction * sizes[tr.random.IntN(len(sizes))])
	return func() { tr.setClock(0) }
}

func (tr *trial) makeRoom() {
	if tr.freeDisk != nil {
		tr.freeDisk()
		tr.freeDisk = nil
	}
}

// replaceStore moves a fresh backup over the store.
func (tr *trial) replaceStore() {
	backup, err := os.Create(filepath.Join(tr.dir, "backup"))
	tr.check(err)
	_, err = tr.host.store.Backup(context.Background(), backup)
	tr.check(err)
	tr.check(backup.Close())
	tr.check(os.Rename(backup.Name(), tr.storePath()))
	tr.replaced = true
}

func (tr *trial) restart() {
	tr.makeRoom()
	tr.look()
	err := tr.stop()
	if tr.replaced && err == nil {
		tr.t.Error("the host ends without an error, although its store was replaced")
	}
	tr.look()
	tr.watch(tr.between(0, time.Minute))
	rescued, _ := filepath.Glob(filepath.Join(tr.dir, "rescued-*"))
	for _, dir := range rescued {
		tr.check(os.RemoveAll(dir))
	}
	tr.slipForgotten = tr.slipForgotten || tr.replaced && tr.clockSet
	tr.replaced = false
	tr.flooded = nil
	tr.start()
}

func (tr *trial) passUntilSecond(second int) {
	tr.watch(time.Duration((second-tr.host.Clock.Now().Second()+60)%60) * time.Second)
}

// watch lets time pass, ends the slips whose time is up, and looks at the host.
func (tr *trial) watch(d time.Duration) {
	const step = 3 * time.Second
	for ; d > 0; d -= step {
		tr.pass(min(d, step))
		tr.look()
		var later []slipEnd
		for _, e := range tr.endings {
			if e.at.After(tr.now()) || tr.host == nil { // a step that no host sees looks like downtime
				later = append(later, e)
			} else {
				e.end()
			}
		}
		tr.endings = later
	}
}

func (tr *trial) look() {
	l := look{at: tr.now(), running: tr.host != nil, alarmed: map[string]bool{}, clockRight: tr.clockError.Load() == 0}
	l.healthy = l.running && tr.problems() == ""
	tr.mu.Lock()
	defer tr.mu.Unlock()
	for belief := range tr.believed {
		madeUp := strings.Contains(belief, "flat-")
		if !madeUp {
			site, _, _ := strings.Cut(belief, " ")
			l.alarmed[site] = true
		}
	}
	tr.looks = append(tr.looks, l)
}

func (tr *trial) checkEndState() {
	if tr.slipForgotten {
		return
	}
	tr.expectOK()
	if got := tr.beliefs(); !slices.Equal(got, tr.flooded) {
		const text = "the hooks know of %d troubles, and there are %d: %.500s"
		tr.t.Errorf(text, len(got), len(tr.flooded), fmt.Sprint(got))
	}
}

func (tr *trial) checkBilling(samples []sample) {
	for _, s := range samples {
		if s.billed != s.rightlyStamped() && !tr.slipForgotten {
			tr.t.Errorf("%s, read at %s and stamped %s: billed is %v",
				s.meter, s.read.Format(time.DateTime), s.stamped.Format(time.DateTime), s.billed)
			return
		}
	}
}

func (tr *trial) checkDue(samples []sample, end time.Time) {
	sites := map[string]string{"a": "yard", "b": "yard", "tank": "well"}
	for due := worldStart.Truncate(time.Minute).Add(time.Minute); due.Before(end); due = due.Add(time.Minute) {
		for meter, site := range sites {
			// One that is so late that it comes with the next is not lost.
			if tr.count(samples, meter, due, time.Minute) >= 1 || tr.count(samples, meter, due, 2*time.Minute) >= 2 {
				continue
			}
			unhealthy, alarmed := tr.warnings(site, due)
			warned := unhealthy && (alarmed || tr.hooksDelayed)
			if !warned {
				tr.t.Errorf("the reading of %s that was due at %s is lost; status said so: %v, and onError: %v",
					meter, due.Format(time.TimeOnly), unhealthy, alarmed)
				return
			}
		}
	}
}

// count counts a meter's billed readings that were taken within a while.
func (tr *trial) count(samples []sample, meter string, from time.Time, within time.Duration) (n int) {
	for _, s := range samples {
		inTime := !s.read.Before(from) && s.read.Before(from.Add(within))
		if s.meter == meter && inTime && (s.billed || tr.slipForgotten) {
			n++
		}
	}
	return n
}

// warnings reports whether status and a site's hooks warned in time about a reading. In
// time is until the next has had its second chance. Nobody can tell that the clock is
// wrong or that the machine sleeps until that has ended, so such time does not count.
func (tr *trial) warnings(site string, due time.Time) (unhealthy, alarmed bool) {
	left := time.Minute + 2*runs.SecondChance
	for i, l := range tr.looks {
		if l.at.Before(due) || left < 0 {
			continue
		}
		unhealthy = unhealthy || !l.healthy
		alarmed = alarmed || l.alarmed[site] || !l.running
		if l.clockRight && i > 0 {
			left -= min(l.at.Sub(tr.looks[i-1].at), 3*time.Second)
		}
	}
	return unhealthy, alarmed
}

func (tr *trial) checkCatalog() {
	db, err := store.Open(tr.dir, store.Options{NoSync: true})
	tr.check(err)
	defer db.Close()
	sites, err := db.Sites()
	tr.check(err)
	if !slices.Contains(sites, reading.Site{Name: "yard", Timezone: tr.site.Timezone}) {
		tr.t.Errorf("the catalog has %v, and the script the zone %s", sites, tr.site.Timezone)
	}
}
