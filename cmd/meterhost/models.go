package main

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/modbus"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

type modelsCommand struct {
	*app
	asJSON  bool
	source  bool
	options []string
}

func (a *app) models() *cobra.Command {
	c := &modelsCommand{app: a}
	cmd := &cobra.Command{
		Use:   "models [NAME]",
		Short: "List the models, or show one's register map and read plan",
		Example: `  meterhost models
  meterhost models finder-7e --option set=1
  meterhost models eastron-sdm630 --source > my-meter.js`,
		Args:              arguments(0, 1),
		ValidArgsFunction: a.completeModels,
		RunE:              c.execute,
	}
	f := cmd.Flags()
	f.BoolVar(&c.asJSON, "json", false, "print a JSON array")
	f.BoolVar(&c.source, "source", false, "print a built-in driver, to start one's own from")
	f.StringArrayVar(&c.options, "option", nil, "the variant or coding to show, as `NAME=VALUE`")
	return cmd
}

func (c *modelsCommand) execute(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return c.list(cmd.Context())
	}
	if c.source {
		text, err := c.library.Source(args[0])
		fmt.Fprint(c.out, text)
		return err
	}
	return c.showModel(cmd.Context(), args[0])
}

func (c *modelsCommand) list(ctx context.Context) error {
	if c.source || c.options != nil {
		return problem.Invalidf("--source and --option need a model's name")
	}
	models, err := c.library.All()
	if err != nil {
		return err
	}
	if c.asJSON {
		return c.listAsJSON(ctx, models)
	}
	var rows [][]string
	for _, m := range models {
		rows = append(rows, cells(m.Name, m.Title))
	}
	c.table(nil, rows)
	return nil
}

func (c *modelsCommand) listAsJSON(ctx context.Context, models []*meter.Model) error {
	var all []modelDescription
	for _, m := range models {
		d, err := describeModel(ctx, m)
		if err != nil {
			return err
		}
		all = append(all, d)
	}
	return c.json(all)
}

func (c *modelsCommand) showModel(ctx context.Context, name string) error {
	m, _, err := c.library.Load(name)
	if err != nil {
		return err
	}
	options, err := sim.Options(m).Parse("option", c.options)
	if err != nil {
		return err
	}
	d, err := describeModel(ctx, m)
	if err != nil {
		return err
	}
	// A model's table depends on the meter that it finds, so it is given a simulated one.
	sample, err := sim.Sample(ctx, m, options)
	if err != nil {
		return err
	}
	table, _ := sample.Table()
	load := modbus.EstimateLoad(m, sample, nil, sim.FactoryBus(m))
	d.Registers = describeRegisters(table)
	d.Plan = describeRequests(load.Reads)
	if c.asJSON {
		return c.json([]modelDescription{d})
	}
	c.showAbout(m.About)
	c.showRegisters(d)
	c.showSums(table)
	c.showPlan(m, d.Plan, load.Time)
	c.showParameters(m)
	return nil
}

func (c *modelsCommand) showAbout(about meter.About) {
	c.printf("%s: %s", about.Name, about.Title)
	if about.Basis != "" {
		c.printf("Rests on: %s. Not tested on hardware.", strings.TrimSuffix(about.Basis, "."))
	}
	for _, note := range about.Notes {
		c.printf("- %s", note)
	}
}

func (c *modelsCommand) showRegisters(d modelDescription) {
	var rows [][]string
	for _, r := range d.Registers {
		if r.Hidden {
			continue
		}
		inHex := fmt.Sprintf("0x%04X", r.Address)
		unit := d.unitOf(r.Quantity)
		obis := reading.OBIS(r.Quantity)
		rows = append(rows, cells(r.Quantity, r.Function, r.Address, inHex, r.Type, r.Order, r.Step, unit, obis))
	}
	c.section([]string{"quantity", "function", "address", "", "type", "order", "step", "unit", "OBIS"}, rows)
}

func (c *modelsCommand) showSums(table *meter.Table) {
	var rows [][]string
	for _, sum := range table.Sums {
		formula := ""
		for _, field := range sum.Add {
			formula += " + " + table.Fields[field].Quantity.Name
		}
		for _, field := range sum.Subtract {
			formula += " - " + table.Fields[field].Quantity.Name
		}
		rows = append(rows, cells(sum.Quantity.Name, strings.TrimPrefix(formula, " + ")))
	}
	c.section([]string{"derived", "from"}, rows)
}

func (c *modelsCommand) showPlan(m *meter.Model, plan []requestDescription, lineTime time.Duration) {
	cost := "over TCP"
	if m.Bus != "tcp" {
		cost = fmt.Sprintf("about %s at %s", formatLineTime(lineTime), sim.FactoryBus(m).Line)
	}
	c.printf("\nread plan for all quantities: %s, %s", count(len(plan), "request"), cost)
	for _, r := range plan {
		c.printf("  function %d, %d from %d (0x%04X)", r.Function, r.Count, r.Address, r.Address)
	}
}

func (c *modelsCommand) showParameters(m *meter.Model) {
	onlySimulated := sim.Options(m)
	maps.DeleteFunc(onlySimulated, func(name string, _ meter.Parameter) bool { return m.Options[name].Help != "" })
	c.showParameterTable("option", m.Options)
	c.showParameterTable("option when simulated", onlySimulated)
	c.showParameterTable("setting", m.Settings)
	model := meterModel{m}
	c.showCommands(model.commands())
}

func (c *modelsCommand) showParameterTable(title string, parameters meter.Parameters) {
	var rows [][]string
	for _, p := range describeParameters(parameters) {
		rows = append(rows, cells(p.name, p.help, p.takes))
	}
	c.section([]string{title, "", "takes"}, rows)
}
