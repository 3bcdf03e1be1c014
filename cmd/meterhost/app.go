package main

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/bindings/driver"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol"
)

// app is what the commands share.
type app struct {
	in      io.Reader
	out     io.Writer
	errOut  io.Writer
	log     *slog.Logger
	library driver.Library

	// Every command has these flags.
	data      string
	logLevel  string
	logFormat string
	trace     bool

	// started says that the command line was understood. An error before that is wrong usage.
	started bool

	// outputMu keeps the lines of several goroutines apart, and guards the fields below.
	outputMu         sync.Mutex
	progressShownAt  time.Time
	progressOnScreen bool
}

// protocols lists all that the program speaks.
func protocols(c clock.Clock, drivers *driver.Library) []protocol.Protocol {
	return []protocol.Protocol{modbus.New(c, drivers)}
}

func (a *app) addFlags(root *cobra.Command) {
	defaultData := cmp.Or(os.Getenv("METERHOST_DATA"), "meterhost-data")
	f := root.PersistentFlags()
	f.StringVar(&a.data, "data", defaultData, "the data `folder`; also METERHOST_DATA")
	f.BoolVar(&a.trace, "trace", false, "show each frame in hex, with its meaning")
	f.StringVar(&a.logLevel, "log-level", "info", "debug, info, warn or error")
	f.StringVar(&a.logFormat, "log-format", "text", "text or json")
	_ = root.MarkPersistentFlagDirname("data") // it has just been defined
}

// start runs before every command. Cobra would check the flags only after it, when
// their errors could no longer be told from the command's own.
func (a *app) start(cmd *cobra.Command) error {
	if err := cmd.ValidateRequiredFlags(); err != nil {
		return err
	}
	if err := cmd.ValidateFlagGroups(); err != nil {
		return err
	}
	log, err := newLogger(a.errOut, a.logLevel, a.logFormat)
	if err != nil {
		return err
	}
	a.log = log
	a.started = true
	return nil
}

// hostConfig describes a host on a clock, whose scripts and drivers have the usual limits.
func (a *app) hostConfig(c clock.Clock) host.Config {
	return host.Config{
		Version:   version(),
		Dir:       a.data,
		Clock:     c,
		Protocols: protocols(c, &a.library),
		Scripts:   &bindings.Scripts{},
		Log:       a.log,
		Print:     a.printForScript,
	}
}
