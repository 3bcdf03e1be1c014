package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/modbus"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// described is a model as JSON has it.
type described struct {
	meter.About
	Quantities []describedQuantity `json:"quantities"`
	Registers  []describedRegister `json:"registers,omitempty"`
	Plan       []describedRequest  `json:"plan,omitempty"`
}

type describedQuantity struct {
	*reading.Quantity
	OBIS string `json:"obis,omitempty"`
}

type describedRequest struct {
	Function int `json:"function"`
	Address  int `json:"address"`
	Count    int `json:"count"`
}

type describedRegister struct {
	Quantity string `json:"quantity"`
	describedRequest
	Type   string `json:"type"`
	Order  string `json:"order"`
	Step   string `json:"step"`
	Hidden bool   `json:"hidden,omitempty"`
}

func requestOf(s meter.Span) describedRequest {
	return describedRequest{int(s.Function), s.Start, s.End - s.Start}
}

func (a *app) models() *cobra.Command {
	var asJSON, source bool
	var options []string
	cmd := &cobra.Command{
		Use:   "models [NAME]",
		Short: "List the models, or show one's register map and read plan",
		Example: `  meterhost models
  meterhost models finder-7e --option set=1
  meterhost models eastron-sdm630 --source > my-meter.js`,
		Args: arguments(0, 1), ValidArgsFunction: a.completeModels,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) == 0 && (source || options != nil):
				return problem.Invalidf("--source and --option need a model's name")
			case len(args) == 0:
				return a.listModels(cmd.Context(), asJSON)
			case source:
				text, err := a.library.Source(args[0])
				fmt.Fprint(a.out, text)
				return err
			}
			return a.showModel(cmd.Context(), args[0], options, asJSON)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	cmd.Flags().BoolVar(&source, "source", false, "print a built-in driver, to start one's own from")
	cmd.Flags().StringArrayVar(&options, "option", nil, "the variant or coding to show, as `NAME=VALUE`")
	return cmd
}

func describe(ctx context.Context, m *meter.Model) (described, error) {
	d := described{About: m.About}
	quantities, err := m.Quantities(ctx)
	for _, q := range quantities {
		d.Quantities = append(d.Quantities, describedQuantity{q, reading.OBIS(q.Name)})
	}
	return d, err
}

func (a *app) listModels(ctx context.Context, asJSON bool) error {
	models, err := a.library.All()
	if err != nil {
		return err
	}
	var rows [][]string
	var all []described
	for _, m := range models {
		if rows = append(rows, cells(m.Name, m.Title)); asJSON {
			d, err := describe(ctx, m)
			if err != nil {
				return err
			}
			all = append(all, d)
		}
	}
	if asJSON {
		return a.json(all)
	}
	a.table(nil, rows)
	return nil
}

func (a *app) showModel(ctx context.Context, name string, pairs []string, asJSON bool) error {
	m, _, err := a.library.Load(name)
	if err != nil {
		return err
	}
	options, err := sim.Options(m).Parse("option", pairs)
	if err != nil {
		return err
	}
	d, err := describe(ctx, m)
	if err != nil {
		return err
	}
	sample, err := sim.Sample(ctx, m, options)
	if err != nil {
		return err
	}
	table, _ := sample.Table()
	for _, f := range table.Fields {
		d.Registers = append(d.Registers, describedRegister{f.Quantity.Name, requestOf(f.Own), f.Type, f.Order(), cmp.Or(f.Step, "1"), f.Hidden})
	}
	if f := table.Serial; f != nil {
		d.Registers = append(d.Registers, describedRegister{"serial", requestOf(f.Own), f.Type, f.Order(), "", false})
	}
	spec := sim.FactoryBus(m)
	load := modbus.EstimateLoad(m, sample, nil, spec)
	for _, read := range load.Reads {
		d.Plan = append(d.Plan, requestOf(read))
	}
	if asJSON {
		return a.json([]described{d})
	}
	a.showMap(d, table)
	where := "over TCP"
	if m.Bus != "tcp" {
		where = fmt.Sprintf("about %v at %s", load.Time.Round(10*time.Millisecond), spec.Line)
	}
	a.printf("\nread plan for all quantities: %s, %s", count(len(d.Plan), "request"), where)
	for _, r := range d.Plan {
		a.printf("  function %d, %d from %d (0x%04[3]X)", r.Function, r.Count, r.Address)
	}
	a.showParameters(m)
	return nil
}

func (a *app) showMap(d described, table *meter.Table) {
	a.printf("%s: %s", d.Name, d.Title)
	if d.Basis != "" {
		a.printf("Rests on: %s. Not tested on hardware.", strings.TrimSuffix(d.Basis, "."))
	}
	for _, note := range d.Notes {
		a.printf("- %s", note)
	}
	var rows [][]string
	for _, r := range d.Registers {
		q, _ := reading.Lookup(r.Quantity)
		if i := slices.IndexFunc(d.Quantities, func(q describedQuantity) bool { return q.Name == r.Quantity }); i >= 0 {
			q = d.Quantities[i].Quantity
		}
		if q = cmp.Or(q, &reading.Quantity{}); !r.Hidden {
			rows = append(rows, cells(r.Quantity, r.Function, r.Address, fmt.Sprintf("0x%04X", r.Address), r.Type, r.Order, r.Step, q.Unit, reading.OBIS(r.Quantity)))
		}
	}
	a.section([]string{"quantity", "function", "address", "", "type", "order", "step", "unit", "OBIS"}, rows)
	rows = nil
	for _, s := range table.Sums {
		text := ""
		for i, part := range slices.Concat(s.Add, s.Subtract) {
			text += map[bool]string{true: " + ", false: " - "}[i < len(s.Add)] + table.Fields[part].Quantity.Name
		}
		rows = append(rows, cells(s.Quantity.Name, strings.TrimPrefix(text, " + ")))
	}
	a.section([]string{"derived", "from"}, rows)
}

func (a *app) showParameters(m *meter.Model) {
	list := func(title string, ps meter.Parameters) {
		var rows [][]string
		for _, name := range slices.Sorted(maps.Keys(ps)) {
			rows = append(rows, cells(name, ps[name].Help, ps[name].Range()))
		}
		a.section([]string{title, "", "takes"}, rows)
	}
	simulated := sim.Options(m)
	maps.DeleteFunc(simulated, func(name string, _ meter.Parameter) bool { return m.Options[name].Help != "" })
	list("option", m.Options)
	list("option when simulated", simulated)
	list("setting", m.Settings)
	a.showCommands(m)
}
