package main

import (
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/bindings/js"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

type simulateCommand struct {
	*app
	// modelFlags are each MODEL or MODEL@UNITS.
	modelFlags []string
	buses      []string
	units      string
	options    []string
	replay     string
	faults     []string
	baud       int
	delay      time.Duration
	seed       uint64
}

func (a *app) simulate() *cobra.Command {
	c := &simulateCommand{app: a}
	cmd := &cobra.Command{
		Use:   "simulate --model MODEL --listen BUS",
		Short: "Serve simulated meters to any Modbus client",
		Long: `Serve simulated meters on a socket or a serial port, until Ctrl-C. Several models take
units 1, 2 and so on, unless they say otherwise as MODEL@UNITS. Each --listen gets meters of its own.

Faults, where SHARE is the part of replies hit, from 0 to 1:
` + wire.FaultHelp(),
		Example: `  meterhost simulate --model finder-7e --listen tcp://127.0.0.1:5020
  meterhost simulate --model herholdt-m3pro@1-4 --model legrand-emdx3@9 --listen 'rtu:///dev/ttyUSB1?baud=19200'
  meterhost simulate --model finder-7e --listen rtu+tcp://127.0.0.1:5020 --baud 9600 --fault late=0.1,noise=0.3,echo
  meterhost simulate --replay capture.json --listen tcp://127.0.0.1:5020`,
		Args: arguments(0, 0),
		RunE: c.execute,
	}
	f := cmd.Flags()
	f.StringArrayVarP(&c.modelFlags, "model", "m", nil, "a `model`, or MODEL@UNITS")
	f.StringArrayVar(&c.buses, "listen", nil, "the `bus` to serve; port 0 takes a free one")
	f.StringVarP(&c.units, "unit", "u", "", "the `units` of a single model, such as 3 or 1-20")
	f.StringArrayVar(&c.options, "option", nil, "a variant or coding, as `NAME=VALUE`; models NAME lists them")
	f.StringVar(&c.replay, "replay", "", "serve the registers in a `file` from read --capture")
	f.StringSliceVar(&c.faults, "fault", nil, "`faults`, as above")
	f.IntVar(&c.baud, "baud", 0, "give frames the time that they take at this baud `rate`")
	f.DurationVar(&c.delay, "delay", 0, "how long a meter thinks before it replies")
	f.Uint64Var(&c.seed, "seed", 0, "other serial numbers, loads and faults")
	_ = cmd.MarkFlagRequired("listen") // it has just been defined
	cmd.MarkFlagsOneRequired("model", "replay")
	cmd.MarkFlagsMutuallyExclusive("model", "replay")
	complete(cmd, "model", a.completeModels)
	return cmd
}

// execute serves until the first bus ends. Its context then ends the others.
func (c *simulateCommand) execute(cmd *cobra.Command, _ []string) error {
	ctx, stop := interruptible(cmd.Context())
	defer stop()
	faults, err := wire.ParseFaults(c.faults)
	if err != nil {
		return err
	}
	if c.baud < 0 || c.delay < 0 {
		return problem.Invalidf("--baud and --delay cannot be negative")
	}
	ended := make(chan error, len(c.buses))
	for i, url := range c.buses {
		config := wire.Config{Clock: clock.System(), Faults: faults, Delay: c.delay, Seed: c.seed + uint64(i)}
		server, err := c.listen(ctx, url, config)
		if err != nil {
			return err
		}
		go func() { ended <- server.Wait() }()
	}
	return <-ended
}

// simulatedBus is one --listen, with its meters.
type simulatedBus struct {
	spec   busurl.Spec
	config wire.Config
	// contents says in words what is on it.
	contents []string
}

func (c *simulateCommand) listen(ctx context.Context, url string, config wire.Config) (*wire.Server, error) {
	spec, err := busurl.Parse(url)
	if err != nil {
		return nil, err
	}
	config.Pace = spec.Line
	config.Pace.Baud = c.baud // with 0, frames take no time
	bus := &simulatedBus{spec: spec, config: config}
	if c.replay != "" {
		err = c.addCapture(bus)
	} else {
		err = c.addModels(ctx, bus)
	}
	if err != nil {
		return nil, err
	}
	server, err := wire.New(bus.config).Listen(ctx, spec)
	if err != nil {
		return nil, err
	}
	c.printf("listening on %s with %s", server.Spec.URL(), strings.Join(bus.contents, ", "))
	return server, nil
}

func (c *simulateCommand) addCapture(bus *simulatedBus) error {
	text, err := js.ReadText(c.replay)
	if err != nil {
		return failed(err)
	}
	capture, err := sim.ParseCapture([]byte(text))
	if err != nil {
		return failed(fmt.Errorf("%s: %w", c.replay, err))
	}
	unitList := cmp.Or(c.units, fmt.Sprint(capture.Unit))
	units, err := parseUnits(unitList)
	if err != nil {
		return err
	}
	for _, unit := range units {
		bus.config.Devices = append(bus.config.Devices, wire.At(uint8(unit), capture.Handler()))
	}
	bus.contents = append(bus.contents, fmt.Sprintf("a capture of %s at unit %s", capture.Model, unitList))
	return nil
}

func (c *simulateCommand) addModels(ctx context.Context, bus *simulatedBus) error {
	models, err := c.loadModels()
	if err != nil {
		return err
	}
	taken := map[int]bool{}
	nextUnit := 1
	for _, m := range models {
		unitList := cmp.Or(m.unitList, c.units, strconv.Itoa(nextUnit))
		units, err := parseUnits(unitList)
		if err != nil {
			return err
		}
		for _, unit := range units {
			if taken[unit] {
				return problem.Invalidf("two meters have unit %d", unit)
			}
			if err := bus.addMeter(ctx, m, unit); err != nil {
				return err
			}
			taken[unit] = true
			nextUnit = unit + 1
		}
		bus.contents = append(bus.contents, fmt.Sprintf("%s at unit %s", m.model.Name, unitList))
	}
	return nil
}

// simulatedModel is one --model.
type simulatedModel struct {
	model *meter.Model
	// unitList is what follows the @, if anything does.
	unitList string
	options  map[string]any
}

// loadModels gives each --option to those models that have it. At least one must.
func (c *simulateCommand) loadModels() ([]simulatedModel, error) {
	if c.units != "" && len(c.modelFlags) > 1 {
		return nil, problem.Invalidf("--unit is for a single model").WithHint("write each as MODEL@UNITS")
	}
	var models []simulatedModel
	known := meter.Parameters{}
	for _, flag := range c.modelFlags {
		name, unitList, _ := strings.Cut(flag, "@")
		model, _, err := c.library.Load(name)
		if err != nil {
			return nil, err
		}
		models = append(models, simulatedModel{model: model, unitList: unitList, options: map[string]any{}})
		maps.Copy(known, sim.Options(model))
	}
	options, err := known.Parse("option", c.options)
	if err != nil {
		return nil, err
	}
	for _, m := range models {
		for name := range sim.Options(m.model) {
			if value, given := options[name]; given {
				m.options[name] = value
			}
		}
	}
	return models, nil
}

func (b *simulatedBus) addMeter(ctx context.Context, m simulatedModel, unit int) error {
	// Each meter has a serial number and a load of its own, and the same ones in every run.
	seed := fnv.New32a()
	fmt.Fprint(seed, m.model.Name, unit, b.config.Seed)
	device, err := sim.New(ctx, sim.Config{
		Model:   m.model,
		Unit:    uint8(unit),
		Spec:    b.spec,
		Options: m.options,
		Clock:   b.config.Clock,
		Seed:    uint64(seed.Sum32()),
	})
	if err != nil {
		return err
	}
	b.config.Devices = append(b.config.Devices, device)
	return nil
}
