package web

import (
	"context"
	"net/http"
	"slices"
	"strconv"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (s *Server) metrics(ctx context.Context, p params) (answer, error) {
	status := s.source.Status()
	sites, err := s.scrapedSites(status, &p)
	if err != nil {
		return answer{}, err
	}
	e := &exposition{indexes: map[string]int{}}
	e.flag("build_info", "The release, as a label.", labels("").with("version", status.Version), true)
	e.timestamp("start", "When the host started.", "", status.Started)
	e.count("problems", "Things that need attention now.", "", int64(len(status.Problems)))
	e.store(status.Store)
	for _, b := range status.Buses {
		e.bus(b)
	}
	for _, site := range sites {
		l := labels("").with("site", site.Name)
		e.site(l, site)
		if err := s.meterMetrics(ctx, e, l, site, p.values["quantity"]); err != nil {
			return answer{}, err
		}
	}
	return answer{status: http.StatusOK, contentType: expositionType, body: e.families}, nil
}

// scrapedSites returns the site that a scrape names, or else all.
func (s *Server) scrapedSites(status api.Status, p *params) ([]api.SiteStatus, error) {
	if !p.values.Has("site") {
		return s.sites(status)
	}
	name := p.text("site")
	if p.err != nil {
		return nil, p.err
	}
	site, err := s.findSite(name)
	return []api.SiteStatus{site}, err
}

func (s *Server) meterMetrics(
	ctx context.Context, e *exposition, l labels, site api.SiteStatus, quantities []string,
) error {
	meters, err := s.metersOf(site)
	if err != nil {
		return err
	}
	for _, m := range meters {
		if err := s.addLatest(ctx, site.Name, &m, quantities, s.source.Now()); err != nil {
			return err
		}
		e.meter(l.with("meter", m.Name), m)
		if e.size > s.limits.bytes {
			return problem.New(problem.Limit, "the metrics are larger than %d bytes", s.limits.bytes).
				WithHint("scrape a part, as in /metrics?site=NAME&quantity=power")
		}
	}
	return nil
}

// up says nothing of what has not been tried, so that a start raises no alarm.
func (e *exposition) up(name, help string, l labels, state api.State) {
	if slices.Contains([]api.State{api.OK, api.Degraded, api.Failing}, state) {
		e.flag(name+"_up", help, l, state != api.Failing)
	}
}

func (e *exposition) meter(l labels, m meter) {
	about := l.with("model", m.Model).with("serial", m.Serial).with("bus", m.Bus).with("state", string(m.State))
	e.flag("meter_info", "What is known of the meter, as labels.", about, true)
	e.up("meter", "Whether the meter answered its last poll.", l, m.State)
	e.timestamp("meter_last_reading", "When the meter was last read.", l, m.LastReading)
	if !m.Multiplier.IsZero() {
		e.add("meter_multiplier", "What bills multiply the meter's counters by.", l, m.Multiplier.String())
	}
	if m.Bus != "" {
		e.traffic("meter", l, m.Health)
	}
	for _, v := range m.Values {
		if !v.Stale {
			e.value(l.with("quantity", v.Quantity).with("unit", v.Unit), v.Kind, v.Value.String())
		}
	}
}

func (e *exposition) value(l labels, kind reading.Kind, value string) {
	if kind == reading.Counter {
		e.add("meter_register_total", "The current value of a counter, as the meter shows it.", l, value)
	} else {
		e.add("meter_value", "The current value of a gauge, as the meter shows it.", l, value)
	}
}

func (e *exposition) traffic(of string, l labels, h protocol.Health) {
	e.count(of+"_requests_total", "Requests sent.", l, h.Requests)
	e.count(of+"_retries_total", "Requests sent again.", l, h.Retries)
	faults := func(kind string, n int64) {
		e.count(of+"_faults_total", "Requests that went wrong, by kind.", l.with("kind", kind), n)
	}
	faults("timeout", h.Timeouts)
	faults("checksum", h.ChecksumErrors)
	faults("bad-reply", h.BadReplies)
	faults("exception", h.Exceptions)
	faults("late-reply", h.LateReplies)
	if h.ReplyTime > 0 {
		e.seconds(of+"_reply", "A moving average of the wait for a reply.", l, h.ReplyTime)
	}
}

func (e *exposition) bus(b api.BusStatus) {
	l := labels("").with("bus", b.Name)
	e.traffic("bus", l, b.Health)
	e.count("bus_noise_bytes_total", "Bytes that were part of no sound frame.", l, b.Health.Noise)
	e.count("bus_foreign_requests_total", "Requests of another master.", l, b.Health.ForeignRequests)
	e.count("bus_surplus_replies_total", "Second copies, and replies to another master.", l, b.Health.SurplusReplies)
	e.flag("bus_troubled", "Whether the bus needs attention, as when it has another master.", l, b.Error != nil)
	e.count("bus_connects_total", "Openings of the port or connection.", l, b.Health.Connects)
	e.timestamp("bus_last_success", "When a meter on the bus last answered.", l, b.Health.LastSuccess)
}

// site numbers polls and targets, since two of them may have one name.
func (e *exposition) site(l labels, site api.SiteStatus) {
	if site.State == stored {
		return
	}
	e.up("site", "Whether the site's script is running.", l, site.State)
	e.count("site_restarts_total", "Restarts of the script's process.", l, site.Restarts)
	e.count("site_dropped_alarms_total", "Alarms that the script's hooks never got.", l, site.DroppedAlarms)
	for i, poll := range site.Polls {
		e.run("poll", l.with("poll", poll.Name).with("number", strconv.Itoa(i+1)), poll)
	}
	for _, job := range site.Jobs {
		// Prometheus keeps the label job for itself.
		e.run("job", l.with("name", job.Name), job)
	}
	for i, t := range site.Targets {
		l := l.with("target", t.Name).with("number", strconv.Itoa(i+1))
		e.up("target", "Whether the last delivery succeeded.", l, t.State)
		e.count("target_backlog_readings", "Readings not yet delivered.", l, t.Backlog)
		e.seconds("target_lag", "The age of the oldest reading not yet delivered.", l, t.Lag)
		e.count("target_sent_readings_total", "Readings delivered.", l, t.Sent)
		e.timestamp("target_last_delivery", "When readings were last delivered.", l, t.Delivered)
	}
}

func (e *exposition) run(of string, l labels, r api.RunStatus) {
	e.up(of, "Whether the last run succeeded, at least in part.", l, r.State)
	e.flag(of+"_running", "Whether it is running now.", l, r.Running)
	e.count(of+"_runs_total", "Runs.", l, r.Runs)
	e.count(of+"_failures_total", "Runs that failed.", l, r.Failures)
	e.count(of+"_skipped_total", "Times it was due while still running.", l, r.Skipped)
	e.count(of+"_missed_total", "Runs lost to a suspend or a step of the clock.", l, r.Missed)
	e.timestamp(of+"_last_run", "When it last ran.", l, r.Last)
	e.timestamp(of+"_next_run", "When it is next due.", l, r.Next)
	if !r.Last.IsZero() {
		e.seconds(of+"_duration", "How long the last run took.", l, r.Seconds)
	}
}

func (e *exposition) store(h store.Health) {
	e.count("store_file_bytes", "The size of the database.", "", h.FileSize)
	e.count("store_journal_bytes", "The size of what is not yet compacted.", "", h.JournalSize)
	if h.FreeSpace >= 0 {
		e.count("store_free_bytes", "Free space on the disk.", "", h.FreeSpace)
	}
	e.count("store_readings_total", "Readings stored.", "", h.Readings)
	e.count("store_values_total", "Values stored.", "", h.Values)
	e.count("store_commits_total", "Commits to the disk.", "", h.Commits)
	e.count("store_held_readings", "Readings that wait in memory for the disk.", "", h.Held)
	e.count("store_dropped_readings_total", "Readings lost for want of disk and memory.", "", h.Dropped)
	e.timestamp("store_last_error", "When writing last failed.", "", h.LastErrorTime)
	e.timestamp("store_newest_reading", "The latest time of any stored reading.", "", h.Newest)
}
