package host

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/data"
	"meterhost/engine/modbus/meter"
)

// Session is one caller's connection to the host, with the site that it declares.
type Session struct {
	api.Handlers
	host *Host
	// site is set if the host runs the script, and previous is what that replaces.
	site     *site
	previous *definition

	// mu guards the rest, and the definition until it is sealed.
	mu sync.Mutex
	api.Session
	def    *definition
	models map[string]*meter.Model
	// files are the drivers that have been read.
	files []string
	// named says that the site's name has been used, and so cannot change.
	named bool
	// sealed says that the definition is being hosted, and outlives the session.
	sealed bool
}

// Session opens a session. The caller must close it.
func (h *Host) Session() *Session {
	s := &Session{Handlers: api.Handlers{}, host: h, def: newDefinition("repl"), models: map[string]*meter.Model{}}
	api.Begin.Handle(s.Handlers, s.begin)
	api.SetSite.Handle(s.Handlers, s.setSite)
	api.AddMeter.Handle(s.Handlers, s.addMeter)
	api.AddPoll.Handle(s.Handlers, s.addPoll)
	api.AddJob.Handle(s.Handlers, s.addJob)
	api.AddTarget.Handle(s.Handlers, s.addTarget)
	api.Now.Handle(s.Handlers, func(context.Context, api.None) (time.Time, error) { return h.Clock.Now(), nil })
	api.Sleep.Handle(s.Handlers, func(ctx context.Context, d time.Duration) (api.None, error) { return api.None{}, h.Clock.Sleep(ctx, d) })
	api.Log.Handle(s.Handlers, s.log)
	api.SkipRequest.Handle(s.Handlers, s.skipRequest)
	api.ListModels.Handle(s.Handlers, s.listModels)
	api.ListOffered.Handle(s.Handlers, s.listOffered)
	api.GetStatus.Handle(s.Handlers, s.status)

	api.Read.Handle(s.Handlers, s.read)
	api.Info.Handle(s.Handlers, s.describe((*meter.Meter).Info))
	api.Settings.Handle(s.Handlers, s.describe((*meter.Meter).Settings))
	api.Configure.Handle(s.Handlers, s.configure)
	api.Command.Handle(s.Handlers, s.command)
	api.Raw.Handle(s.Handlers, s.raw)
	api.Scan.Handle(s.Handlers, s.scan)

	api.Record.Handle(s.Handlers, s.record)
	h.data.Serve(s.Handlers, caller{s})
	return s
}

// Close gives up the session's meters, unless they are being hosted.
func (s *Session) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.sealed {
		s.sealed = true
		s.def.release(s.host)
	}
}

func (s *Session) begin(_ context.Context, in api.Session) (api.None, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Session = in
	if in.Site != "" {
		s.def.Name = in.Site
	}
	return api.None{}, nil
}

// name returns the site's name, which is settled from then on.
func (s *Session) name() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.named = true
	return s.def.Name
}

func (s *Session) device(name string) (*device, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.def.device(name)
}

// onBus returns a meter that can be talked to, and with a model if that is needed.
func (s *Session) onBus(name string, needModel bool) (*device, error) {
	d, err := s.device(name)
	if err != nil {
		return nil, err
	}
	return d, d.check(needModel)
}

func (s *Session) log(ctx context.Context, line api.LogLine) (api.None, error) {
	s.mu.Lock()
	site := s.def.Name
	s.mu.Unlock()
	level, logged := map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}[line.Level]
	switch {
	case !logged:
		s.host.Print(site, line.Text)
	case line.Job != "":
		s.host.Log.Log(ctx, level, line.Text, "site", site, "job", line.Job)
	default:
		s.host.Log.Log(ctx, level, line.Text, "site", site)
	}
	return api.None{}, nil
}

func (s *Session) listModels(context.Context, api.None) (names []string, _ error) {
	models, err := s.host.Models.All()
	for _, m := range models {
		names = append(names, m.Name)
	}
	return names, err
}

func (s *Session) listOffered(ctx context.Context, name string) ([]string, error) {
	d, err := s.onBus(name, true)
	if err != nil {
		return nil, err
	}
	return s.host.offered(ctx, d.model), nil
}

// caller is a session as the data folder knows it.
type caller struct{ s *Session }

func (c caller) SiteName() string  { return c.s.name() }
func (c caller) ExportDir() string { return c.s.ExportDir }

func (c caller) Unhosted() *data.Declaration {
	s := c.s
	s.mu.Lock()
	defer s.mu.Unlock()
	s.named = true
	if s.sealed || s.site == nil && len(s.def.devices) == 0 && s.Site == "" {
		return nil
	}
	return s.def.declaration(nil)
}
