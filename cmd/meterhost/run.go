package main

import (
	"cmp"
	"context"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/bindings/driver"
	"meterhost/bindings/js"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/rpc"
	"meterhost/engine/web"
	"meterhost/store/problem"
)

// limits are the flags of every command that runs site scripts.
type limits struct {
	jobTimeout time.Duration
	memory     string
}

func (l *limits) addFlags(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&l.jobTimeout, "job-timeout", host.DefaultJobTimeout, "the longest that a job, or a script's top level, may run")
	cmd.Flags().StringVar(&l.memory, "memory-limit", "256MB",
		"the most memory that the process of a script or driver may use, in `MB` or GB")
}

func (l *limits) apply(c *host.Config) error {
	const least = 32
	number, gigabytes := strings.CutSuffix(strings.TrimRight(strings.ToUpper(l.memory), "IB"), "G")
	megabytes, err := strconv.ParseInt(strings.TrimSuffix(number, "M"), 10, 24)
	if gigabytes {
		megabytes <<= 10
	}
	if err != nil || megabytes < least {
		return problem.Invalidf("--memory-limit cannot be %q", l.memory).WithHint("give at least %dMB", least)
	}
	if l.jobTimeout <= 0 {
		return problem.Invalidf("--job-timeout must be more than 0")
	}
	c.JobTimeout = l.jobTimeout
	c.Scripts = &bindings.Scripts{Memory: megabytes << 20}
	c.Protocols = protocols(c.Clock, &driver.Library{Memory: megabytes << 20})
	return nil
}

// listening are the flags of the status page.
type listening struct {
	web.Options
	tokenFile string
}

func (l *listening) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&l.Address, "listen", "", "serve the status page at this `address`; a bare port means loopback")
	f.StringVar(&l.tokenFile, "token-file", "", "a `file` with the token that the page asks for; also METERHOST_TOKEN")
	f.StringVar(&l.CertFile, "tls-cert", "", "the page's certificate, as a PEM `file`")
	f.StringVar(&l.KeyFile, "tls-key", "", "its key, as a PEM `file`")
	f.StringSliceVar(&l.AllowHosts, "allow-host", nil, "another host `name` by which the page may be asked for")
}

func (l *listening) check() error {
	if l.Address == "" {
		if l.tokenFile+l.CertFile+l.KeyFile != "" || l.AllowHosts != nil {
			return problem.Invalidf("the status page's flags need --listen")
		}
		return nil
	}
	if l.Token = os.Getenv("METERHOST_TOKEN"); l.tokenFile != "" {
		text, err := js.ReadText(l.tokenFile)
		if l.Token = strings.TrimSpace(text); err != nil || l.Token == "" {
			return cmp.Or(err, error(problem.Invalidf("%s is empty", l.tokenFile)))
		}
	}
	return l.Check()
}

func (a *app) run() *cobra.Command {
	var once bool
	var job string
	var limits limits
	var page listening
	var flags host.Config
	cmd := &cobra.Command{
		Use:   "run PATH...",
		Short: "Host site scripts: poll their meters and run their jobs",
		Long: `Host the site scripts in some files and folders, until Ctrl-C or SIGTERM.
An edited script is reloaded. A script with nothing scheduled just runs.`,
		Example: `  meterhost run site.js
  meterhost run site.js --once
  meterhost run /etc/meterhost --listen 8080`,
		Args: arguments(1, -1),
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			out, errOut := &queue{w: a.out}, &queue{w: a.errOut}
			defer out.flush()
			defer errOut.flush()
			a.out, a.errOut = out, errOut
			a.log, _ = newLogger(errOut, a.logLevel, a.logFormat) // the flags have been checked
			c := a.config(clock.System())
			c.ExportDir, c.AllowWrites, c.TrustClock, c.Impatient = flags.ExportDir, flags.AllowWrites, flags.TrustClock, !once && job == ""
			if err := cmp.Or(limits.apply(&c), page.check()); err != nil {
				return err
			}
			ctx, stop := interruptible(a.streams(cmd.Context(), nil, nil))
			defer stop()
			return a.hosting(ctx, c, paths, func(h *host.Host, loadErr error) error {
				switch {
				case !once && job == "" && (h.Scheduled() || loadErr == nil && page.Address != ""):
					signal.Ignore(syscall.SIGPIPE)
					out.detach()
					errOut.detach()
					return a.serve(ctx, h, page, func() {})
				case loadErr != nil && !h.Scheduled():
					return failed(loadErr)
				}
				if err := h.Once(ctx, once, job); loadErr == nil {
					return err
				}
				return failed(loadErr)
			})
		},
	}
	f := cmd.Flags()
	f.BoolVar(&once, "once", false, "run every poll, then every job, once")
	f.StringVar(&job, "job", "", "run only the job of this `name`, once; with --once, after the polls")
	f.StringVar(&flags.ExportDir, "export-dir", "", "the `folder` for scripts' exports (default exports in the data folder)")
	f.BoolVar(&flags.AllowWrites, "allow-writes", false, "let scripts write to meters")
	f.BoolVar(&flags.TrustClock, "trust-clock", false, "believe the clock even if it is behind what an earlier run has seen")
	limits.addFlags(cmd)
	page.addFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("once", "listen")
	cmd.MarkFlagsMutuallyExclusive("job", "listen")
	return cmd
}

// hosting takes the data folder, opens its socket, loads the scripts and lends
// the host, with the errors of the scripts that failed.
func (a *app) hosting(ctx context.Context, c host.Config, paths []string, use func(*host.Host, error) error) (err error) {
	if _, err := c.Scripts.Find(paths); err != nil {
		return failed(err)
	}
	peer, err := dial(ctx, c.Dir)
	if peer != nil {
		peer.Close()
		return problem.New(problem.Conflict, "a host is already running on %s", c.Dir).WithHint("stop it, or give this one another folder with --data")
	}
	if err != nil {
		return err
	}
	a.hangUps = make(chan os.Signal, 1)
	signal.Notify(a.hangUps, syscall.SIGHUP)
	defer signal.Stop(a.hangUps)
	h := host.New(c)
	defer func() { err = joinClosing(err, h.Close()) }()
	db, err := h.Store()
	if err != nil {
		return failed(err)
	}
	socket, err := rpc.Listen(c.Dir, func() rpc.Session { return h.Session() })
	if err != nil {
		return failed(err)
	}
	// Closing the socket ends the commands' calls, which must not outlive the store.
	defer socket.Close()
	stopWatching := watchFolder(db, socket, c.Log)
	defer stopWatching()
	defer h.Finish()
	return use(h, h.Load(ctx, paths))
}

// serve hosts until the context ends, and keeps systemd informed.
func (a *app) serve(ctx context.Context, h *host.Host, page listening, tick func()) error {
	if page.Address != "" {
		db, _ := h.Store() // it is open
		server, err := web.Listen(page.Options, web.Source{Store: db, Status: h.Status, Log: a.log})
		if err != nil {
			return failed(err)
		}
		defer server.Close()
		a.log.Info("status page", "url", server.URL())
	}
	notify := func(state string) {
		if _, err := daemon.SdNotify(false, state); err != nil {
			a.log.Warn("cannot reach systemd", "error", err)
		}
	}
	watchdog, _ := daemon.SdWatchdogEnabled(false) // 0 if there is none
	var fed time.Time
	h.Run(ctx, func() {
		if fed.IsZero() {
			notify(daemon.SdNotifyReady)
			a.log.Info("running", "version", version(), "data", h.Dir)
		}
		if fed.IsZero() || watchdog > 0 && time.Since(fed) > watchdog/4 {
			notify(daemon.SdNotifyWatchdog)
			fed = time.Now()
		}
		select {
		case <-a.hangUps:
			h.Reload()
		default:
		}
		tick()
	})
	notify(daemon.SdNotifyStopping)
	a.log.Info("stopping after the work in hand")
	return nil
}
