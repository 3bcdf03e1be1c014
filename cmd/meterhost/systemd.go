package main

import (
	"log/slog"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// systemdNotifier tells systemd how the host is. Outside a service it does nothing.
type systemdNotifier struct {
	log *slog.Logger
	// watchdogTimeout is 0 if there is no watchdog.
	watchdogTimeout time.Duration
	fedAt           time.Time
}

func newSystemdNotifier(log *slog.Logger) *systemdNotifier {
	timeout, _ := daemon.SdWatchdogEnabled(false) // a setting that cannot be read counts as none
	return &systemdNotifier{log: log, watchdogTimeout: timeout}
}

func (s *systemdNotifier) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		s.log.Warn("cannot reach systemd", "error", err)
	}
}

// feedWatchdog may be called often. It sends the first time, and then four times in each timeout.
func (s *systemdNotifier) feedWatchdog() {
	due := s.watchdogTimeout > 0 && time.Since(s.fedAt) > s.watchdogTimeout/4
	if s.fedAt.IsZero() || due {
		s.notify(daemon.SdNotifyWatchdog)
		s.fedAt = time.Now()
	}
}
