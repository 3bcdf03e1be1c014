package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"

	"github.com/peterh/liner"
	"github.com/spf13/cobra"

	"meterhost/bindings/js"
	"meterhost/bindings/repl"
	"meterhost/engine/api"
	"meterhost/engine/host"
	"meterhost/store/problem"
)

const replHelp = `m = meter("m", { bus: "rtu:///dev/ttyUSB0?baud=19200", unit: 1, model: "finder-7e" })
m.read()  m.read(["power", "voltage_*"])  readAll(meters())  m.info()  m.latest()
m.settings()  m.configure({ address: 5 })  m.command(name, { confirm: true })   writes need --allow-writes
m.readHolding(address, count)  m.readInput(…)  m.readCoils(…)  m.writeRegister(address, value)
decode(words, "f32", "CDAB")  readings({ period: "today" })  billing({ period: "last-month" })

watch(m, ["power"])          a line each second, until Ctrl-C; { every, count } is a third argument
inspect(m, address, count)   registers in every type and byte order
trace(true)                  show each frame

Tab completes. _ is the last result. Ctrl-C stops a call. .exit or Ctrl-D leaves.`

// replFlags is the command line of repl.
type replFlags struct {
	target      target
	bus         string
	allowWrites bool
	exportDir   string
}

func (a *app) repl() *cobra.Command {
	var flags replFlags
	cmd := &cobra.Command{
		Use:   "repl [SITE.js]",
		Short: "Try the script API line by line",
		Long: `Try the script API line by line. With a site script, its meters are at hand and none
of its schedules start. With --bus there is a meter m, and others need no bus.
Beside a running host, the REPL shares its connections.`,
		Example: `  meterhost repl site.js
  meterhost repl --bus sim:// --model finder-7e
  echo 'main.read(["power"])' | meterhost repl site.js`,
		Args: arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			config, err := a.replConfig(flags, args)
			if err != nil {
				return err
			}
			return a.withHost(cmd.Context(), func(h api.Caller) error {
				config.Host = h
				return a.runREPL(cmd.Context(), config)
			})
		},
	}
	a.addTargetFlags(cmd, &flags.target, false)
	f := cmd.Flags()
	f.StringVar(&flags.bus, "bus", "", "the bus of the meter m, and of others that name none")
	f.BoolVar(&flags.allowWrites, "allow-writes", false, "allow writes to meters")
	f.StringVar(&flags.exportDir, "export-dir", "", "the `folder` for exports (default exports in the data folder)")
	return cmd
}

func (a *app) replConfig(flags replFlags, args []string) (repl.Config, error) {
	if flags.bus == "" && flags.target.model != "" {
		return repl.Config{}, problem.Invalidf("--model needs --bus")
	}
	meter, _, err := a.declaration(flags.target, flags.bus)
	if err != nil {
		return repl.Config{}, err
	}
	config := repl.Config{
		Meter:       meter,
		AllowWrites: flags.allowWrites,
		Show:        a.showResult,
		Trace:       a.tracer,
		Tracing:     a.trace,
	}
	if len(args) == 1 {
		config.Script = args[0]
	}
	if flags.exportDir != "" {
		config.ExportDir, err = filepath.Abs(flags.exportDir) // a running host has another working folder
	}
	return config, err
}

func (a *app) showResult(shown repl.Shown) {
	a.table(shown.Header, shown.Rows)
	if shown.Text != "" || shown.Rows == nil { // console.log() prints an empty line
		a.printf("%s", shown.Text)
	}
}

func (a *app) runREPL(ctx context.Context, config repl.Config) error {
	loading, stop := interruptible(ctx)
	session, err := repl.New(loading, config)
	stop()
	if err != nil && config.Script != "" {
		return failed(err)
	}
	if err != nil {
		return err
	}
	if !isTerminal(a.in) || !isTerminal(a.out) {
		return a.evaluatePipe(ctx, session)
	}
	return a.evaluateTerminal(ctx, session)
}

// evaluatePipe goes on after an error, and then ends with status 1. Ctrl-C ends it at once.
func (a *app) evaluatePipe(ctx context.Context, session *repl.REPL) error {
	const byteOrderMark = "\ufeff"
	lines := bufio.NewScanner(a.in)
	lines.Buffer(nil, js.MaxFile)
	nextLine := func(string) (string, error) {
		if !lines.Scan() {
			return "", cmp.Or(lines.Err(), io.EOF)
		}
		return strings.TrimPrefix(lines.Text(), byteOrderMark), nil
	}

	var result error
	for {
		input, err := a.readREPLInput(nextLine)
		atEnd := errors.Is(err, io.EOF)
		if err != nil && !atEnd {
			return err
		}
		if atEnd && input == "" {
			return result
		}
		// Input that the end has cut short is evaluated too, so that its error is reported.
		err = a.evaluate(ctx, session, input)
		if problem.CodeOf(err) == problem.Cancelled {
			return err
		}
		if err != nil {
			result = host.ErrReported
		}
	}
}

func (a *app) evaluateTerminal(ctx context.Context, session *repl.REPL) error {
	const mostNames = 40
	a.printf("meterhost %s. Type .help for help.", version())
	if names := session.Meters(); names != nil {
		a.printf("Meters: %s", strings.Join(names[:min(len(names), mostNames)], ", "))
	}
	editor := openLineEditor(func(line string) (string, []string) { return session.Complete(ctx, line) })
	defer editor.close()
	for {
		input, err := a.readREPLInput(editor.prompt)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		_ = a.evaluate(ctx, session, input) // the error has been shown, and the user goes on
	}
}

// readREPLInput gathers lines until they are whole JavaScript. After .exit it returns
// io.EOF, and after the last line io.EOF with whatever was not yet whole.
func (a *app) readREPLInput(nextLine func(prompt string) (string, error)) (string, error) {
	input := ""
	for {
		prompt := "> "
		if input != "" {
			prompt = "… "
		}
		line, err := nextLine(prompt)
		if errors.Is(err, liner.ErrPromptAborted) { // by Ctrl-C
			input = ""
			continue
		}
		if err != nil {
			return input, err
		}
		switch strings.TrimSpace(line) {
		case ".exit":
			return "", io.EOF
		case ".help":
			a.printf("%s", replHelp)
			continue
		}
		input += line + "\n"
		if !repl.Incomplete(input) {
			return input, nil
		}
	}
}

// evaluate stops at a first Ctrl-C. A second one, for what cannot be stopped, ends
// the process.
func (a *app) evaluate(ctx context.Context, session *repl.REPL, input string) error {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop)
	err := session.Eval(ctx, input)
	switch {
	case problem.CodeOf(err) == problem.Cancelled:
		a.notef("interrupted")
	case err != nil:
		a.notef("error: %s", strings.ReplaceAll(err.Error(), "\n", " "))
	}
	return err
}
