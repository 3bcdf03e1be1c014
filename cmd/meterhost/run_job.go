package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/host"
	"meterhost/store/problem"
)

// hostsOwnFlags are those of run that a running host has already been given.
var hostsOwnFlags = []string{"export-dir", "allow-writes", "trust-clock", "job-timeout", "memory-limit"}

func (c *runCommand) checkJobFlags(cmd *cobra.Command) error {
	const example = "write it as --job bill --due 2026-11-01T00:05"
	switch {
	case cmd.Flags().Changed("job") && c.job == "":
		return problem.Invalidf("--job is empty").WithHint(example)
	case cmd.Flags().Changed("due") && c.due == "":
		return problem.Invalidf("--due is empty").WithHint(example)
	case c.due != "" && c.job == "":
		return problem.Invalidf("--due needs --job").WithHint(example)
	}
	return nil
}

// requestJob has the running host make the run, and shows how it went.
func (c *runCommand) requestJob(ctx context.Context, cmd *cobra.Command, h api.Caller, script string) error {
	for _, flag := range hostsOwnFlags {
		if cmd.Flags().Changed(flag) {
			return problem.Invalidf("--%s cannot change the host that is running on %s", flag, c.data).
				WithHint("leave it out, or stop the host first")
		}
	}
	path, err := filepath.Abs(script)
	if err != nil {
		return err
	}
	result, err := api.RequestJob.Call(ctx, h, api.JobRequest{Script: path, Name: c.job, Due: c.due})
	if err != nil {
		return err
	}
	c.showJobResult(ctx, result)
	if result.Error != nil {
		return failed(fmt.Errorf("job %s: %w", c.job, result.Error))
	}
	c.log.Info("job done", "site", result.Site, "job", c.job, "due", result.Due)
	return nil
}

func (c *runCommand) showJobResult(ctx context.Context, result api.JobResult) {
	for _, line := range result.Console {
		var level slog.Level
		if level.UnmarshalText([]byte(line.Level)) != nil {
			c.printForScript(result.Site, line.Text) // console.log has no level
			continue
		}
		c.log.Log(ctx, level, line.Text, "site", result.Site, "job", c.job)
	}
	if result.Omitted > 0 {
		c.log.Warn("further lines are only in the host's output", "count", result.Omitted)
	}
	for _, path := range result.Exported {
		c.log.Info("exported", "site", result.Site, "path", path)
	}
}

// runBesideHost runs the job in each script that has it. Asked is false if no host runs.
func (c *runCommand) runBesideHost(
	ctx context.Context, cmd *cobra.Command, config host.Config, paths []string,
) (asked bool, _ error) {
	peer, err := dial(ctx, config.Dir)
	if peer == nil {
		return err != nil, err
	}
	defer peer.Close()
	scripts, err := config.Scripts.Find(paths)
	if err != nil {
		return true, failed(err)
	}
	scripts, err = c.scriptsWithJob(ctx, peer, scripts)
	if err != nil {
		return true, err
	}
	var errs []error
	for _, script := range scripts {
		errs = append(errs, c.requestJob(ctx, cmd, peer, script))
	}
	return true, errors.Join(errs...)
}

// scriptsWithJob leaves out, of several scripts, those that are known to lack the job.
func (c *runCommand) scriptsWithJob(ctx context.Context, h api.Caller, scripts []string) ([]string, error) {
	if len(scripts) == 0 {
		return nil, failed(problem.Invalidf("there is no site script there").WithHint("name one that the host runs"))
	}
	if len(scripts) == 1 {
		return scripts, nil
	}
	request := api.JobSearch{Name: c.job}
	for _, script := range scripts {
		path, err := filepath.Abs(script)
		if err != nil {
			return nil, err
		}
		request.Scripts = append(request.Scripts, path)
	}
	return api.FindJob.Call(ctx, h, request)
}
