package main

import (
	"context"
	"maps"
	"slices"
	"strings"

	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/store/reading"
)

// This file has what read, repl, configure and completion take from Modbus itself, because
// engine/protocol does not describe a model's options, settings and commands, or list schemes.

// busPrefixes are the ways in which a bus's URL can start.
var busPrefixes = []string{"tcp://", "rtu://", "ascii://", "rtu+tcp://", "ascii+tcp://", "sim://"}

// meterModel is a model, as far as a command line needs to know it.
type meterModel struct{ driver *meter.Model }

// parameterHelp describes an option, a setting or a command's argument.
type parameterHelp struct {
	name string
	help string
	// takes says in words which values are valid.
	takes string
}

type commandHelp struct {
	name      string
	help      string
	erases    bool
	arguments []parameterHelp
}

// loadModel takes a built-in name or a path.
func (a *app) loadModel(name string) (*meterModel, error) {
	driver, _, err := a.library.Load(name)
	if err != nil {
		return nil, err
	}
	return &meterModel{driver}, nil
}

func (m *meterModel) quantities(ctx context.Context) ([]*reading.Quantity, error) {
	return m.driver.Quantities(ctx)
}

// parseOptions reads NAME=VALUE pairs. A simulated meter has more options than a real one.
func (m *meterModel) parseOptions(bus string, pairs []string) (map[string]any, error) {
	if strings.HasPrefix(bus, "sim:") {
		return sim.Options(m.driver).Parse("option", pairs)
	}
	return m.driver.Options.Parse("option", pairs)
}

func (m *meterModel) parseSettings(pairs []string) (map[string]any, error) {
	return m.driver.Settings.Parse("setting", pairs)
}

func (m *meterModel) parseArguments(command string, pairs []string) (map[string]any, error) {
	known, ok := m.driver.Commands[command]
	if !ok {
		return nil, m.driver.CheckCommand(command, nil, false) // it names those that there are
	}
	return known.Args.Parse("argument", pairs)
}

func (m *meterModel) setting(name string) parameterHelp {
	return describeParameter(name, m.driver.Settings[name])
}

func (m *meterModel) settings() []parameterHelp { return describeParameters(m.driver.Settings) }

func (m *meterModel) commands() []commandHelp {
	var list []commandHelp
	for _, name := range slices.Sorted(maps.Keys(m.driver.Commands)) {
		c := m.driver.Commands[name]
		arguments := describeParameters(c.Args)
		list = append(list, commandHelp{name: name, help: c.Help, erases: c.Erases, arguments: arguments})
	}
	return list
}

func describeParameters(parameters meter.Parameters) []parameterHelp {
	var list []parameterHelp
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		list = append(list, describeParameter(name, parameters[name]))
	}
	return list
}

func describeParameter(name string, p meter.Parameter) parameterHelp {
	return parameterHelp{name: name, help: p.Help, takes: p.Range()}
}

// formatValue writes a setting, or a part of a meter's identity, as a person would type it.
func formatValue(value any) string { return meter.Show(value) }
