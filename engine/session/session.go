// Package session serves the operations of package api to one caller: a site script, the
// REPL or a command. Each session has a site of its own, which the caller declares. It
// talks to that site's meters, guards and audits writes, and passes questions about stored
// data on to the data folder.
//
// It runs nothing on a schedule, and knows no JavaScript and no one protocol.
package session

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock/trust"
	"meterhost/engine/data"
	"meterhost/engine/definition"
)

// Config is what a session works with.
type Config struct {
	definition.Config
	Data   *data.Folder
	Keeper *trust.Keeper
	Log    *slog.Logger
	// Print takes what the caller gives to console.log.
	Print  func(site, text string)
	Status func() (api.Status, error)
	// WebRequest, if set, is told of each web request that a script has not sent.
	WebRequest func(request string)
	// Said, if set, is told of each line of the console as well.
	Said func(site string, line api.LogLine)
	// StoreRecorded is set for a hosted script, whose site keeps watch on what it records.
	StoreRecorded func(context.Context, *trust.Recording) error
}

// Session is one caller's connection to the host. It is an api.Caller.
type Session struct {
	api.Handlers
	config Config
	draft  *definition.Draft

	mu sync.Mutex
	// begun is what the caller has said of itself.
	begun api.Session
}

// New opens a session. The caller must close it.
func New(c Config) *Session {
	h := api.Handlers{}
	s := &Session{Handlers: h, config: c, draft: definition.NewDraft(c.Config)}
	api.Begin.Handle(h, func(_ context.Context, in api.Session) (api.None, error) {
		s.Begin(in)
		return api.None{}, nil
	})
	api.Now.Handle(h, s.now)
	api.Sleep.Handle(h, s.sleep)
	api.Log.Handle(h, s.log)
	api.SkipRequest.Handle(h, s.skipRequest)
	api.GetStatus.Handle(h, s.status)
	api.Record.Handle(h, s.record)

	api.ListModels.Handle(h, s.listModels)
	api.ListOffered.Handle(h, s.listQuantities)
	api.Read.Handle(h, s.read)
	api.Info.Handle(h, s.info)
	api.Settings.Handle(h, s.settings)
	api.Configure.Handle(h, s.configure)
	api.Command.Handle(h, s.command)
	api.Raw.Handle(h, s.raw)
	api.Scan.Handle(h, s.scan)

	s.draft.Serve(h)
	c.Data.Serve(h, dataCaller{s})
	return s
}

// Begin says who the caller is, and what it may do.
func (s *Session) Begin(in api.Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.begun = in
	s.draft.Begin(in.Dir, in.Site)
}

func (s *Session) caller() api.Session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.begun
}

// Draft returns the site that the caller declares.
func (s *Session) Draft() *definition.Draft { return s.draft }

// Close gives up the session's meters, unless they are being hosted.
func (s *Session) Close() { s.draft.Discard() }

// dataCaller is a session as the data folder knows it.
type dataCaller struct{ session *Session }

func (c dataCaller) SiteName() string { return c.session.draft.UseName() }

func (c dataCaller) Unhosted() *data.Declaration { return c.session.draft.Unhosted() }

func (c dataCaller) ExportDir() string { return c.session.caller().ExportDir }

func (s *Session) now(context.Context, api.None) (time.Time, error) { return s.config.Clock.Now(), nil }

func (s *Session) sleep(ctx context.Context, d time.Duration) (api.None, error) {
	return api.None{}, s.config.Clock.Sleep(ctx, d)
}

func (s *Session) status(context.Context, api.None) (api.Status, error) { return s.config.Status() }

func (s *Session) skipRequest(_ context.Context, request string) (api.None, error) {
	if s.config.WebRequest != nil {
		s.config.WebRequest(request)
	}
	return api.None{}, nil
}

// logLevels has the console's functions that go to the log. The others are printed.
var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug,
	"info":  slog.LevelInfo,
	"warn":  slog.LevelWarn,
	"error": slog.LevelError,
}

func (s *Session) log(ctx context.Context, line api.LogLine) (api.None, error) {
	site := s.draft.Name()
	if s.config.Said != nil {
		s.config.Said(site, line)
	}
	level, logged := logLevels[line.Level]
	if !logged {
		s.config.Print(site, line.Text)
		return api.None{}, nil
	}
	attrs := []any{"site", site}
	if line.Job != "" {
		attrs = append(attrs, "job", line.Job)
	}
	s.config.Log.Log(ctx, level, line.Text, attrs...)
	return api.None{}, nil
}

func (s *Session) record(ctx context.Context, in api.Recording) (api.None, error) {
	site := s.draft.UseName()
	db, err := s.config.Data.Writable()
	if err != nil {
		return api.None{}, err
	}
	for i := range in.Readings {
		in.Readings[i].Site = site
	}
	recording, err := s.config.Keeper.BeginRecording(in.Readings)
	if err != nil {
		return api.None{}, err
	}
	if s.config.StoreRecorded != nil {
		return api.None{}, s.config.StoreRecorded(ctx, recording)
	}
	return api.None{}, recording.Store(ctx, db)
}
