package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"meterhost/engine/host"
	"meterhost/engine/rpc"
	"meterhost/engine/web"
	"meterhost/store"
	"meterhost/store/problem"
)

// loadedHost is the host of run or demo. It owns the data folder, and other commands can reach it.
type loadedHost struct {
	*host.Host
	// loadErr has the errors of the scripts that failed to load.
	loadErr error
	hangUps <-chan os.Signal
}

// withLoadedHost takes the data folder, opens its socket, loads the scripts and lends the host.
func withLoadedHost(ctx context.Context, config host.Config, paths []string, use func(loadedHost) error) (err error) {
	// A mistyped path must not leave a new data folder behind.
	if _, err := config.Scripts.Find(paths); err != nil {
		return failed(err)
	}
	if err := checkNoHostRuns(ctx, config.Dir); err != nil {
		return err
	}
	// SIGHUP is caught from here on, since it would end a host that is still loading.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)

	h := host.New(config)
	defer func() { err = errorAfterClosing(err, h.Close()) }()
	db, err := h.Store()
	if err != nil {
		return failed(err)
	}
	socket, err := rpc.Listen(config.Dir, func() rpc.Session { return h.Session() })
	if err != nil {
		return failed(err)
	}
	// Closing the socket ends the commands' calls, which must not outlive the store.
	defer socket.Close()
	stopWatching := watchFolder(db, socket, config.Log)
	defer stopWatching()
	defer h.Finish()

	loadErr := h.Load(ctx, paths)
	return use(loadedHost{Host: h, loadErr: loadErr, hangUps: hangUps})
}

func checkNoHostRuns(ctx context.Context, dir string) error {
	peer, err := dial(ctx, dir)
	if peer == nil {
		return err
	}
	peer.Close()
	return problem.New(problem.Conflict, "a host is already running on %s", dir).
		WithHint("stop it, or give this one another folder with --data")
}

// watchFolder looks each second whether the store and the socket are still in the
// data folder, and puts back what has been deleted. The next poll may be a day away.
func watchFolder(db *store.Store, socket *rpc.Server, log *slog.Logger) (stop func()) {
	done := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(time.Second):
				repairFolder(db, socket, log)
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait()
	}
}

func repairFolder(db *store.Store, socket *rpc.Server, log *slog.Logger) {
	_ = db.Secure() // the store logs it, and its health says it
	renewed, err := socket.Renew()
	if err != nil {
		log.Error("commands cannot reach the host", "error", err)
	} else if renewed {
		log.Warn("the socket was deleted, and has been opened again")
	}
}

// serve hosts until the context ends, and keeps systemd informed. It calls onTurn in
// each turn of the host's loop.
func (a *app) serve(ctx context.Context, h loadedHost, page pageFlags, onTurn func()) error {
	if page.wanted() {
		db, _ := h.Store() // it is open
		server, err := web.Listen(page.Options, web.Source{Store: db, Status: h.Status, Log: a.log})
		if err != nil {
			return failed(err)
		}
		defer server.Close()
		a.log.Info("status page", "url", server.URL())
	}
	systemd := newSystemdNotifier(a.log)
	ready := false
	h.Run(ctx, func() {
		if !ready {
			ready = true
			systemd.notify(daemon.SdNotifyReady)
			a.log.Info("running", "version", version(), "data", h.Dir)
		}
		systemd.feedWatchdog()
		h.reloadAfterHangUp()
		onTurn()
	})
	systemd.notify(daemon.SdNotifyStopping)
	a.log.Info("stopping after the work in hand")
	return nil
}

func (h loadedHost) reloadAfterHangUp() {
	select {
	case <-h.hangUps:
		h.Reload()
	default:
	}
}
