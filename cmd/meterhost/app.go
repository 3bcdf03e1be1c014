package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"meterhost/bindings"
	"meterhost/bindings/driver"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// app is what the commands share.
type app struct {
	in          io.Reader
	out, errOut io.Writer
	library     driver.Library

	data, logLevel, logFormat string
	trace                     bool

	// started says that the command line was understood.
	started bool
	log     *slog.Logger
	hangUps chan os.Signal

	// mu keeps lines from several goroutines apart.
	mu sync.Mutex
	// progressAt is when progress was last shown, and showing that it is on the screen.
	progressAt time.Time
	showing    bool
}

func (a *app) addFlags(root *cobra.Command) {
	f := root.PersistentFlags()
	f.StringVar(&a.data, "data", cmp.Or(os.Getenv("METERHOST_DATA"), "meterhost-data"), "the data `folder`; also METERHOST_DATA")
	f.BoolVar(&a.trace, "trace", false, "show each frame in hex, with its meaning")
	f.StringVar(&a.logLevel, "log-level", "info", "debug, info, warn or error")
	f.StringVar(&a.logFormat, "log-format", "text", "text or json")
	_ = root.MarkPersistentFlagDirname("data") // it has just been defined
}

func (a *app) start(cmd *cobra.Command) (err error) {
	if err = cmp.Or(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups()); err == nil {
		a.log, err = newLogger(a.errOut, a.logLevel, a.logFormat)
	}
	a.started = err == nil
	return err
}

// suggestFlag adds the nearest flag to the error for an unknown one.
func suggestFlag(cmd *cobra.Command, err error) error {
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	if name, unknown := strings.CutPrefix(err.Error(), "unknown flag: --"); unknown {
		if nearest, near := problem.Nearest(name, names); near {
			return fmt.Errorf("%w: did you mean --%s?", err, nearest)
		}
	}
	return err
}

// arguments accepts from least to most arguments, or any number above least if most is negative.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: write %s", strings.TrimSuffix(cmd.UseLine(), " [flags]"))
		case most >= 0 && len(args) > most:
			return fmt.Errorf("unexpected argument %q", args[most])
		}
		return nil
	}
}

// group makes a command of its subcommands.
func group(cmd *cobra.Command, subcommands ...*cobra.Command) *cobra.Command {
	cmd.AddCommand(subcommands...)
	cmd.Args = cobra.ArbitraryArgs
	cmd.FParseErrWhitelist.UnknownFlags = true
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		var names []string
		for _, sub := range subcommands {
			names = append(names, sub.Name())
		}
		if len(args) == 0 {
			return problem.Invalidf("%s needs one of %s", cmd.Name(), strings.Join(names, ", "))
		}
		return problem.Unknown("subcommand", args[0], names)
	}
	return cmd
}

// config describes a host on a clock, whose scripts and drivers have the usual limits.
func (a *app) config(c clock.Clock) host.Config {
	return host.Config{
		Version:   version(),
		Dir:       a.data,
		Clock:     c,
		Protocols: protocols(c, &a.library),
		Scripts:   &bindings.Scripts{},
		Log:       a.log,
		Print:     a.print,
	}
}

// protocols lists all that the program speaks.
func protocols(c clock.Clock, drivers *driver.Library) []protocol.Protocol {
	return []protocol.Protocol{modbus.New(c, drivers)}
}

func (a *app) print(site, text string) {
	if a.logFormat == "json" {
		a.log.Info(text, "site", site)
		return
	}
	a.say(a.out, text)
}

// say writes a line, in place of any progress.
func (a *app) say(w io.Writer, line string) {
	a.progress("")
	a.mu.Lock()
	defer a.mu.Unlock()
	fmt.Fprintln(w, line)
}

// progress keeps one line up to date on a terminal, and writes one now and then
// elsewhere. An empty line clears it.
func (a *app) progress(line string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	terminal, since := isTerminal(a.errOut), time.Since(a.progressAt)
	switch {
	case line == "" && a.showing:
		fmt.Fprint(a.errOut, "\r\x1b[K")
		a.showing = false
	case line == "":
	case terminal && since > 50*time.Millisecond:
		fmt.Fprintf(a.errOut, "\r\x1b[K%.78s", printable(line))
		a.progressAt, a.showing = time.Now(), true
	case !terminal && a.progressAt.IsZero():
		a.progressAt = time.Now()
	case !terminal && since > 2*time.Second:
		fmt.Fprintln(a.errOut, line)
		a.progressAt = time.Now()
	}
}

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func (a *app) tracer(e protocol.Event) { a.say(a.errOut, e.String()) }

// streams gives a command's calls the terminal.
func (a *app) streams(ctx context.Context, in io.Reader, out io.Writer) context.Context {
	s := api.Streams{In: in, Out: out, Progress: a.progress}
	if a.trace {
		s.Trace = a.tracer
	}
	return api.WithStreams(ctx, s)
}

// withHost lends a session of the host that runs on the data folder or, if there
// is none, of one in this process.
func (a *app) withHost(ctx context.Context, use func(api.Caller) error) (err error) {
	peer, err := dial(ctx, a.data)
	if err != nil {
		return err
	}
	if peer != nil {
		defer peer.Close()
		return use(peer)
	}
	h := host.New(a.config(clock.System()))
	defer func() { err = joinClosing(err, h.Close()) }()
	session := h.Session()
	defer session.Close()
	return use(session)
}

// call makes a command of a function that needs a host and can be interrupted.
func (a *app) call(run func(ctx context.Context, h api.Caller, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		ctx, stop := interruptible(cmd.Context())
		defer stop()
		defer a.progress("")
		return a.withHost(ctx, func(h api.Caller) error { return run(a.streams(ctx, a.in, a.out), h, args) })
	}
}

func (a *app) json(value any) error {
	a.progress("")
	encoder := json.NewEncoder(a.out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
