// Command meterhost reads Modbus meters on a schedule, keeps the readings and
// exports bills. This package has flags and terminal output, a file for each
// command, and no protocol or billing rule.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"
	_ "time/tzdata" // a small computer may have no zone files

	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/bindings/driver"
	"meterhost/bindings/process"
	"meterhost/engine/host"
	"meterhost/engine/rpc"
	"meterhost/store/problem"
)

// The exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// How long a running host may show no sign of life before a command gives up on it.
const (
	commandPatience = 15 * time.Second
	statusPatience  = 5 * time.Second
)

func main() {
	// Scripts and drivers run in child processes of this same program, in which these do not return.
	process.Main(bindings.ChildCommand, bindings.Child)
	process.Main(driver.ChildCommand, driver.Child)
	os.Exit(execute(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// failure marks an error as lying in a file or the world, not in the command line.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// failed gives an error the exit status 1, even if its code is invalid.
func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

// execute runs a command line, and returns its exit status.
func execute(ctx context.Context, args []string, in io.Reader, out, errOut io.Writer) int {
	a := &app{in: in, out: out, errOut: errOut}
	root := a.root()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(rpc.WithPatience(ctx, commandPatience))
	a.progress("")
	if err == nil {
		return exitDone
	}
	return a.reportFailure(cmd, err)
}

// reportFailure prints a command's error, and returns the exit status.
func (a *app) reportFailure(cmd *cobra.Command, err error) int {
	message := printable(err.Error())
	switch {
	case errors.Is(err, host.ErrReported):
		return exitFailed
	case !a.started:
		fmt.Fprintf(a.errOut, "meterhost: %s\nSee `%s --help`.\n", message, cmd.CommandPath())
		return exitUsage
	case problem.CodeOf(err) == problem.Cancelled:
		fmt.Fprintln(a.errOut, "meterhost: interrupted")
		return exitFailed
	}
	fmt.Fprintln(a.errOut, "meterhost:", message)
	_, isFailure := errors.AsType[failure](err)
	if problem.CodeOf(err) == problem.Invalid && !isFailure {
		return exitUsage
	}
	return exitFailed
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "meterhost",
		Short: "Read Modbus meters on a schedule, keep the readings and export bills",
		Example: `  meterhost demo
  meterhost init && meterhost run site.js
  meterhost export billing --period last-month`,
		Version:           version(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return a.start(cmd) },
	}
	root.SetIn(a.in)
	root.SetOut(a.out)
	root.SetErr(a.errOut)
	root.SetFlagErrorFunc(suggestFlag)
	a.addFlags(root)

	addSection := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	addSection("Hosting:", a.demo(), a.run(), a.status(), a.backup(), a.verify())
	addSection("Data:", a.export(), a.bills(), a.importFile(), a.correct())
	addSection("At the meter:", a.ports(), a.scan(), a.read(), a.repl(), a.configure(), a.audit())
	addSection("Writing a site:", a.initSite(), a.check(), a.rehearse(), a.models(), a.simulate())
	root.AddCommand(a.version())
	return root
}

// interruptible returns a context that ends at the first Ctrl-C or SIGTERM. A
// second one ends the process.
func interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
