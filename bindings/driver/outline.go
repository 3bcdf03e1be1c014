package driver

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/strict"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// outline is the part of meter.Code that runs nothing, for one driver of a file.
type outline struct {
	definition
	path, source string
	// index is the driver's place among the file's.
	index int
}

func (o outline) Has(step meter.Step) bool { return o.Steps[step] }

// Locate takes the first line that names the row, since a table is data and has
// no positions of its own.
func (o outline) Locate(_ int, name string) string {
	if at := strings.Index(o.source, `["`+name+`"`); name != "" && at >= 0 {
		return fmt.Sprintf("%s:%d", o.path, 1+strings.Count(o.source[:at], "\n"))
	}
	return o.Place
}

// models checks a file's drivers, and gives each the code that newCode makes.
func (c contents) models(path, source string, newCode func(outline) meter.Code) ([]*meter.Model, error) {
	var models []*meter.Model
	for i, d := range c.Drivers {
		m := &meter.Model{Code: newCode(outline{definition: d, path: path, source: source, index: i})}
		if err := d.describe(m); err != nil {
			return nil, fmt.Errorf("%s: %w", d.Place, err)
		}
		models = append(models, m)
	}
	return models, nil
}

// describe gives a model the plain data of its driver, and checks it.
func (d definition) describe(m *meter.Model) error {
	if err := strict.Decode("the driver", d.About, &m.About); err != nil {
		return err
	}
	if err := checkAbout(m); err != nil {
		return err
	}
	return declareVariants(m, d.Variants)
}

func checkAbout(m *meter.Model) error {
	if m.Bus != "tcp" {
		if _, err := busurl.Parse("rtu://port?" + m.Bus); err != nil {
			return fmt.Errorf(`bus must be "tcp" or the options of a line: %w`, errors.Unwrap(err))
		}
	}
	configurable := m.Code.Has(meter.StepSettings) && m.Code.Has(meter.StepConfigure)
	if len(m.Settings) > 0 && !configurable {
		return problem.Invalidf("a driver with settings needs readSettings and configure")
	}
	for _, name := range slices.Sorted(maps.Keys(m.Choices)) {
		if len(m.Choices[name]) == 0 {
			return problem.Invalidf("the choice %s has no values", name)
		}
	}
	return reading.CheckName("driver", m.Name)
}
