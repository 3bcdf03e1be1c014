package main

import (
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"maps"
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

type simulation struct {
	models, listen, options, faults []string
	units, replay                   string
	baud                            int
	delay                           time.Duration
	seed                            uint64
}

func (a *app) simulate() *cobra.Command {
	var s simulation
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
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return a.runSimulation(ctx, s)
		},
	}
	f := cmd.Flags()
	f.StringArrayVarP(&s.models, "model", "m", nil, "a `model`, or MODEL@UNITS")
	f.StringArrayVar(&s.listen, "listen", nil, "the `bus` to serve; port 0 takes a free one")
	f.StringVarP(&s.units, "unit", "u", "", "the `units` of a single model, such as 3 or 1-20")
	f.StringArrayVar(&s.options, "option", nil, "a variant or coding, as `NAME=VALUE`; models NAME lists them")
	f.StringVar(&s.replay, "replay", "", "serve the registers in a `file` from read --capture")
	f.StringSliceVar(&s.faults, "fault", nil, "`faults`, as above")
	f.IntVar(&s.baud, "baud", 0, "give frames the time that they take at this baud `rate`")
	f.DurationVar(&s.delay, "delay", 0, "how long a meter thinks before it replies")
	f.Uint64Var(&s.seed, "seed", 0, "other serial numbers, loads and faults")
	_ = cmd.MarkFlagRequired("listen") // it has just been defined
	cmd.MarkFlagsOneRequired("model", "replay")
	cmd.MarkFlagsMutuallyExclusive("model", "replay")
	complete(cmd, "model", a.completeModels)
	return cmd
}

func (a *app) runSimulation(ctx context.Context, s simulation) error {
	faults, err := wire.ParseFaults(s.faults)
	if err != nil {
		return err
	}
	if s.baud < 0 || s.delay < 0 {
		return problem.Invalidf("--baud and --delay cannot be negative")
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	ended := make(chan error, len(s.listen))
	for i, url := range s.listen {
		spec, err := busurl.Parse(url)
		if err != nil {
			return err
		}
		c := wire.Config{Clock: clock.System(), Faults: faults, Pace: spec.Line, Delay: s.delay, Seed: s.seed + uint64(i)}
		var names []string
		if c.Pace.Baud = s.baud; s.replay != "" {
			c.Devices, names, err = replayed(s)
		} else {
			c.Devices, names, err = a.simulated(ctx, s, spec, c)
		}
		if err != nil {
			return err
		}
		server, err := wire.New(c).Listen(ctx, spec)
		if err != nil {
			return err
		}
		go func() { ended <- server.Wait() }()
		a.printf("listening on %s with %s", server.Spec.URL(), strings.Join(names, ", "))
	}
	return <-ended
}

func replayed(s simulation) (devices []wire.Device, names []string, _ error) {
	text, err := js.ReadText(s.replay)
	if err != nil {
		return nil, nil, failed(err)
	}
	capture, err := sim.ParseCapture([]byte(text))
	if err != nil {
		return nil, nil, failed(fmt.Errorf("%s: %w", s.replay, err))
	}
	list := cmp.Or(s.units, fmt.Sprint(capture.Unit))
	units, err := parseUnits(list)
	for _, unit := range units {
		devices = append(devices, wire.At(uint8(unit), capture.Handler()))
	}
	return devices, []string{fmt.Sprintf("a capture of %s at unit %s", capture.Model, list)}, err
}

func (a *app) simulated(ctx context.Context, s simulation, spec busurl.Spec, c wire.Config) (devices []wire.Device, names []string, _ error) {
	if s.units != "" && len(s.models) > 1 {
		return nil, nil, problem.Invalidf("--unit is for a single model").WithHint("write each as MODEL@UNITS")
	}
	var models []*meter.Model
	all := meter.Parameters{}
	for _, item := range s.models {
		name, _, _ := strings.Cut(item, "@")
		m, _, err := a.library.Load(name)
		if err != nil {
			return nil, nil, err
		}
		models = append(models, m)
		maps.Copy(all, sim.Options(m))
	}
	options, err := all.Parse("option", s.options)
	if err != nil {
		return nil, nil, err
	}
	taken, next := map[int]bool{}, 1
	for i, m := range models {
		_, list, _ := strings.Cut(s.models[i], "@")
		list = cmp.Or(list, s.units, fmt.Sprint(next))
		units, err := parseUnits(list)
		if err != nil {
			return nil, nil, err
		}
		own, known := maps.Clone(options), sim.Options(m)
		maps.DeleteFunc(own, func(name string, _ any) bool { _, has := known[name]; return !has })
		for _, unit := range units {
			if taken[unit] {
				return nil, nil, problem.Invalidf("two meters have unit %d", unit)
			}
			seed := fnv.New32a()
			fmt.Fprint(seed, m.Name, unit, c.Seed)
			device, err := sim.New(ctx, sim.Config{Model: m, Unit: uint8(unit), Spec: spec, Options: own, Clock: c.Clock, Seed: uint64(seed.Sum32())})
			if err != nil {
				return nil, nil, err
			}
			devices, taken[unit], next = append(devices, device), true, unit+1
		}
		names = append(names, fmt.Sprintf("%s at unit %s", m.Name, list))
	}
	return devices, names, nil
}
