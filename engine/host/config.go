package host

import (
	"cmp"
	"context"
	"log/slog"
	"path/filepath"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/protocol"
	"meterhost/engine/publish"
)

// Config describes a host.
type Config struct {
	Version string
	// Dir is the data folder. ExportDir is exports in it by default.
	Dir       string
	ExportDir string
	// NoSync does not wait for the disk. It is for data that a crash may lose.
	NoSync bool

	Clock     clock.Clock
	Protocols []protocol.Protocol
	Scripts   Scripts
	Log       *slog.Logger
	// Print takes what scripts give to console.log.
	Print func(site, text string)
	Sinks Sinks

	// AllowWrites lets hosted scripts write to meters.
	AllowWrites bool
	// JobTimeout limits a run of a job, a hook or a script's top level.
	JobTimeout time.Duration
	// TrustClock believes a clock that is behind the stored readings.
	TrustClock bool
	// Impatient lets Load return while a slow script is still loading, if another
	// has something to host.
	Impatient bool
}

// DefaultJobTimeout is the JobTimeout of a Config that has none.
const DefaultJobTimeout = time.Minute

// Sinks take what a host sends out, other than to meters. The zero value sends each to
// where it belongs.
type Sinks struct {
	// Journal takes a line for each site that is loaded, file that is exported and failure.
	// It is the Log by default.
	Journal *slog.Logger
	// Forward starts to forward a site's readings to a target.
	Forward func(publish.Target, publish.Config) Forwarder
	// Exported is told of each file that is exported.
	Exported func(path string)
	// WebRequest, if set, takes the scripts' web requests in the place of the network.
	WebRequest func(request string)
}

// Forwarder is what a host needs of a publish.Forwarder.
type Forwarder interface {
	Status() api.TargetStatus
	// Drain returns once all that is stored has been delivered.
	Drain(ctx context.Context) error
	Close()
}

// Scripts runs site scripts.
type Scripts interface {
	// Find returns the site scripts among some files and folders.
	Find(paths []string) ([]string, error)
	// Start starts an empty process, whose calls go to session.
	Start(session api.Caller) (Script, error)
}

// Script is a script's process. A call whose context ends returns soon, if need
// be by ending the process.
type Script interface {
	api.Caller
	// Err says why the process has ended, and is nil while it runs.
	Err() error
	Close()
}

func (c Config) withDefaults() Config {
	c.ExportDir = cmp.Or(c.ExportDir, filepath.Join(c.Dir, "exports"))
	c.JobTimeout = cmp.Or(c.JobTimeout, DefaultJobTimeout)
	c.Sinks.Journal = cmp.Or(c.Sinks.Journal, c.Log)
	if c.Sinks.Forward == nil {
		c.Sinks.Forward = func(t publish.Target, c publish.Config) Forwarder { return publish.Start(t, c) }
	}
	if c.Sinks.Exported == nil {
		c.Sinks.Exported = func(string) {}
	}
	return c
}
