// Package host keeps site scripts loaded, and lets time pass for their polls and jobs. It
// joins the parts of the engine, and gives every caller a session on them.
//
// Read host.go and config.go first. start.go, loop.go and once.go drive all sites. One
// site is in site.go, with its worker in worker.go and its versions in load.go.
//
// Locks are taken in this order: the one for site names, the host's, a site's, and then
// those inside the other packages. Nobody holds two sites' locks. A lock that keeps writes
// to the store in order, such as the catalog's, comes before a site's. So the catalog, a
// poll's readings and a job's progress are never written with the site's lock held.
//
// Scripts and meters reach it through interfaces: it knows no JavaScript and no one protocol.
package host

import (
	"errors"
	"sync"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock/trust"
	"meterhost/engine/data"
	"meterhost/engine/definition"
	"meterhost/engine/runs"
	"meterhost/engine/session"
	"meterhost/store"
	"meterhost/store/problem"
)

// Host is a data folder with its buses and sites.
type Host struct {
	Config
	started   time.Time
	data      *data.Folder
	buses     *buses.Registry
	keeper    *trust.Keeper
	incidents *alarm.Incidents
	work      *runs.Work

	transcripts transcripts

	// store and loop belong to the caller of Load and Run, and to the work that those start.
	store *store.Store
	loop  loop

	// siteNameMu keeps two scripts from taking one site name.
	siteNameMu sync.Mutex

	mu sync.Mutex
	// paths is where the scripts are looked for. It is nil until Load.
	paths []string
	// sites is replaced and never changed, so it can be gone through without the mutex.
	sites []*site
}

// New returns a host that has opened nothing yet.
func New(c Config) *Host {
	c = c.withDefaults()
	h := &Host{
		Config:    c,
		started:   c.Clock.Now(),
		buses:     buses.NewRegistry(c.Protocols...),
		incidents: alarm.NewIncidents(c.Clock, c.Sinks.Journal),
		work:      runs.NewWork(),
	}
	h.data = data.NewFolder(data.Config{
		Dir:       c.Dir,
		ExportDir: c.ExportDir,
		Clock:     c.Clock,
		Log:       c.Log,
		NoSync:    c.NoSync,
		Exported:  h.noteExport,
	})
	h.keeper = trust.New(trust.Config{
		Clock:   c.Clock,
		Log:     c.Log,
		Believe: c.TrustClock,
		Reports: clockReports{h.incidents},
		Go:      h.work.Go,
	})
	h.loop.clockChanges = h.keeper.Follow()
	return h
}

func (h *Host) noteExport(e data.Exported) {
	if e.New {
		h.Sinks.Journal.Info("exported", "site", e.Site, "path", e.Path)
	}
	h.transcripts.addExport(e.Site, e.Path)
	h.Sinks.Exported(e.Path)
}

// clockReports makes incidents of what the clock's keeper has to say.
type clockReports struct{ *alarm.Incidents }

func (r clockReports) ClockFailed(site string, err error) { r.Fail(site, alarm.TheClock, err) }

func (r clockReports) ClockRecovered(site string, err error) { r.Note(site, alarm.TheClock, err) }

func (r clockReports) StoreFailed(err error) { r.Fail("", alarm.TheStore, err) }

// Store opens the store for writing, and makes one if there is none.
func (h *Host) Store() (*store.Store, error) { return h.data.Writable() }

// Session opens a session for the REPL or a command. The caller must close it.
func (h *Host) Session() *session.Session {
	opened := session.New(h.sessionConfig())
	// Hosted scripts do not get these: a job that waited for another would wait for ever.
	api.RequestJob.Handle(opened.Handlers, h.requestJob)
	api.FindJob.Handle(opened.Handlers, h.findJob)
	return opened
}

func (h *Host) sessionConfig() session.Config {
	return session.Config{
		Config:     definition.Config{Buses: h.buses, Clock: h.Clock, JobTimeout: h.JobTimeout},
		Data:       h.data,
		Keeper:     h.keeper,
		Log:        h.Log,
		Print:      h.Print,
		Status:     h.statusOrStored,
		WebRequest: h.Sinks.WebRequest,
	}
}

func (h *Host) allSites() []*site {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sites
}

// eachSite visits the sites in turn, holding the lock of each.
func (h *Host) eachSite(visit func(*site)) {
	for _, s := range h.allSites() {
		s.mu.Lock()
		visit(s)
		s.mu.Unlock()
	}
}

// Hosted is a site that is being hosted.
type Hosted struct {
	// Script is the path of its file.
	Script string
	*definition.Site
}

// Sites returns the sites that have been loaded, in the order of their scripts.
func (h *Host) Sites() (hosted []Hosted) {
	h.eachSite(func(s *site) {
		if s.active() {
			hosted = append(hosted, Hosted{s.path, s.running.Site})
		}
	})
	return hosted
}

// grace is how long Finish lets the work in hand go on. systemd waits 90 s.
const grace = 75 * time.Second

// Finish starts nothing more, and waits for the polls and jobs under way.
func (h *Host) Finish() {
	h.work.Stop()
	timer := time.AfterFunc(grace, h.work.Abort)
	defer timer.Stop()
	h.work.Wait()
}

// Abort cuts the work in hand short.
func (h *Host) Abort() { h.work.Abort() }

// Close finishes the work in hand, and releases everything. It fails if readings that
// were due are not in the store.
func (h *Host) Close() error {
	h.Finish()
	h.Abort()
	for _, s := range h.allSites() {
		s.close()
	}
	h.work.Wait()
	clockErr := h.keeper.Stop()
	if h.work.OnSchedule() {
		h.keeper.Checkpoint()
	}
	return errors.Join(clockErr, h.abandonedError(), h.data.Close())
}

func (h *Host) abandonedError() error {
	count := h.work.Abandoned()
	if count == 0 {
		return nil
	}
	const text = "%d readings were not taken, since their polls had not ended %v after the signal to stop"
	return problem.New(problem.Failed, text, count, grace)
}
