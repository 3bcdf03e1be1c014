package main

import (
	"context"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"meterhost/engine/clock"
	"meterhost/engine/host"
)

type runCommand struct {
	*app
	once        bool
	job         string
	due         string
	exportDir   string
	allowWrites bool
	trustClock  bool
	limits      limitFlags
	page        pageFlags

	outQueue    outputQueue
	errOutQueue outputQueue
}

func (a *app) run() *cobra.Command {
	c := &runCommand{app: a}
	cmd := &cobra.Command{
		Use:   "run PATH...",
		Short: "Host site scripts: poll their meters and run their jobs",
		Long: `Host the site scripts in some files and folders, until Ctrl-C or SIGTERM.
An edited script is reloaded. A script with nothing scheduled just runs.`,
		Example: `  meterhost run site.js
  meterhost run site.js --once
  meterhost run site.js --job bill --due 2026-11-01T00:05
  meterhost run /etc/meterhost --listen 8080`,
		Args: arguments(1, unlimited),
		RunE: c.execute,
	}
	f := cmd.Flags()
	f.BoolVar(&c.once, "once", false, "run every poll, then every job, once")
	f.StringVar(&c.job, "job", "", "run only the job of this `name`, once; with --once, after the polls")
	f.StringVar(&c.due, "due", "", "run the --job as for this `time`, in the site's zone (default now)")
	f.StringVar(&c.exportDir, "export-dir", "",
		"the `folder` for scripts' exports (default exports in the data folder)")
	f.BoolVar(&c.allowWrites, "allow-writes", false, "let scripts write to meters")
	f.BoolVar(&c.trustClock, "trust-clock", false,
		"believe the clock even if it is behind what an earlier run has seen")
	c.limits.addFlags(cmd)
	c.page.addFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("once", "listen")
	cmd.MarkFlagsMutuallyExclusive("job", "listen")
	return cmd
}

func (c *runCommand) execute(cmd *cobra.Command, paths []string) error {
	c.insertQueues()
	defer c.outQueue.flush()
	defer c.errOutQueue.flush()

	if err := c.checkJobFlags(cmd); err != nil {
		return err
	}
	config, err := c.config()
	if err != nil {
		return err
	}
	if err := c.page.prepare(); err != nil {
		return err
	}
	ctx, stop := interruptible(c.streams(cmd.Context(), nil, nil))
	defer stop()
	if c.job != "" && !c.once {
		if asked, err := c.runBesideHost(ctx, cmd, config, paths); asked {
			return err
		}
	}
	return withLoadedHost(ctx, config, paths, func(h loadedHost) error {
		if c.staysRunning(h) {
			return c.runUntilStopped(ctx, h)
		}
		return c.runOnce(ctx, h)
	})
}

// insertQueues leads all output and the log through queues, which are not started yet.
func (c *runCommand) insertQueues() {
	c.outQueue.w = c.out
	c.out = &c.outQueue
	c.errOutQueue.w = c.errOut
	c.errOut = &c.errOutQueue
	c.log, _ = newLogger(c.errOut, c.logLevel, c.logFormat) // the flags have been checked
}

func (c *runCommand) config() (host.Config, error) {
	config := c.hostConfig(clock.System())
	config.ExportDir = c.exportDir
	config.AllowWrites = c.allowWrites
	config.TrustClock = c.trustClock
	config.Impatient = !c.askedForOneRun()
	err := c.limits.apply(&config)
	return config, err
}

func (c *runCommand) askedForOneRun() bool { return c.once || c.job != "" }

func (c *runCommand) staysRunning(h loadedHost) bool {
	if c.askedForOneRun() {
		return false
	}
	// With nothing scheduled, the page can still show what is stored.
	return h.Scheduled() || (c.page.wanted() && h.loadErr == nil)
}

// runUntilStopped goes on polling even if the reader of the output stops or goes away.
func (c *runCommand) runUntilStopped(ctx context.Context, h loadedHost) error {
	signal.Ignore(syscall.SIGPIPE)
	c.outQueue.start()
	c.errOutQueue.start()
	return c.serve(ctx, h, c.page, func() {})
}

// runOnce runs the sites that have loaded. If another has not, that is the error.
func (c *runCommand) runOnce(ctx context.Context, h loadedHost) error {
	if h.loadErr != nil && !h.Scheduled() {
		return failed(h.loadErr)
	}
	err := h.OnceFor(ctx, c.once, c.job, c.due)
	if h.loadErr != nil {
		return failed(h.loadErr)
	}
	return err
}
