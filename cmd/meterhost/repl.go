package main

import (
	"bufio"
	"bytes"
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

func (a *app) repl() *cobra.Command {
	var c repl.Config
	var t target
	var bus string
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
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) == 1 {
				c.Script = args[0]
			}
			if bus == "" && t.model != "" {
				return problem.Invalidf("--model needs --bus")
			}
			if c.Meter, _, err = a.declaration(t, bus); err != nil {
				return err
			}
			if c.ExportDir != "" {
				if c.ExportDir, err = filepath.Abs(c.ExportDir); err != nil {
					return err
				}
			}
			c.Show, c.Trace, c.Tracing = a.show, a.tracer, a.trace
			return a.withHost(cmd.Context(), func(h api.Caller) error {
				c.Host = h
				return a.converse(cmd.Context(), c)
			})
		},
	}
	a.addTargetFlags(cmd, &t, false)
	cmd.Flags().StringVar(&bus, "bus", "", "the bus of the meter m, and of others that name none")
	cmd.Flags().BoolVar(&c.AllowWrites, "allow-writes", false, "allow writes to meters")
	cmd.Flags().StringVar(&c.ExportDir, "export-dir", "", "the `folder` for exports (default exports in the data folder)")
	return cmd
}

func (a *app) show(s repl.Shown) {
	if a.table(s.Header, s.Rows); s.Text != "" || s.Rows == nil {
		a.printf("%s", s.Text)
	}
}

// prompter gives lines, and io.EOF after the last.
type prompter func(prompt string) (string, error)

func (a *app) converse(ctx context.Context, c repl.Config) error {
	loading, stop := interruptible(ctx)
	session, err := repl.New(loading, c)
	if stop(); err != nil {
		if c.Script != "" {
			return failed(err)
		}
		return err
	}
	if !isTerminal(a.in) || !isTerminal(a.out) {
		lines := bufio.NewScanner(a.in)
		lines.Buffer(nil, js.MaxFile)
		return a.loop(ctx, session, false, func(string) (string, error) {
			if !lines.Scan() {
				return "", cmp.Or(lines.Err(), io.EOF)
			}
			return strings.TrimPrefix(lines.Text(), "\ufeff"), nil
		})
	}
	a.printf("meterhost %s. Type .help for help.", version())
	if names := session.Meters(); names != nil {
		a.printf("Meters: %s", strings.Join(names[:min(len(names), 40)], ", "))
	}
	cooked, _ := liner.TerminalMode() // it is a terminal
	editor := liner.NewLiner()
	defer editor.Close()
	raw, _ := liner.TerminalMode()
	editor.SetCtrlCAborts(true)
	editor.SetMultiLineMode(true)
	editor.SetTabCompletionStyle(liner.TabPrints)
	editor.SetWordCompleter(func(line string, pos int) (string, []string, string) {
		head, words := session.Complete(ctx, string([]rune(line)[:pos]))
		return head, words, string([]rune(line)[pos:])
	})
	remember := history(editor)
	return a.loop(ctx, session, true, func(prompt string) (string, error) {
		// Between prompts the terminal is as it was found, in case the process is killed.
		_ = raw.ApplyMode()
		defer cooked.ApplyMode() //nolint:errcheck // a terminal that is gone fails the next prompt
		line, err := editor.Prompt(prompt)
		remember(line)
		return line, err
	})
}

// history loads earlier lines, and returns how to add one. Without a place to
// keep them, they last for this REPL only.
func history(editor *liner.State) (remember func(string)) {
	dir, err := os.UserConfigDir()
	path := filepath.Join(dir, "meterhost", "history")
	keep := err == nil && os.MkdirAll(filepath.Dir(path), 0o700) == nil
	if text, err := os.ReadFile(path); keep && err == nil {
		_, _ = editor.ReadHistory(bytes.NewReader(text))
	}
	return func(line string) {
		if strings.TrimSpace(line) == "" {
			return
		}
		var text bytes.Buffer
		editor.AppendHistory(line)
		if _, err := editor.WriteHistory(&text); keep && err == nil {
			_ = os.WriteFile(path, text.Bytes(), 0o600)
		}
	}
}

// loop goes on after an error. Piped input then ends with status 1.
func (a *app) loop(ctx context.Context, session *repl.REPL, interactive bool, next prompter) (result error) {
	for input := ""; ; {
		line, err := next(map[bool]string{true: "> ", false: "… "}[input == ""])
		command, ended := strings.TrimSpace(line), errors.Is(err, io.EOF)
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			input = ""
			continue
		case err != nil && !ended:
			return err
		case command == ".exit" || ended && (input == "" || interactive):
			return result
		case command == ".help":
			a.printf("%s", replHelp)
			continue
		}
		if input += line + "\n"; !ended && repl.Incomplete(input) {
			continue
		}
		err = a.evaluate(ctx, session, input)
		if input = ""; err != nil && !interactive {
			result = host.ErrReported
		}
		if problem.CodeOf(err) == problem.Cancelled && !interactive {
			return err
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
