package meter

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// About is the part of a driver that is plain data. docs/drivers.md explains it.
type About struct {
	Name  string   `json:"name"`
	Title string   `json:"title"`
	Basis string   `json:"basis,omitempty"`
	Notes []string `json:"notes,omitempty"`
	// Bus is the factory's way to reach the meter: "tcp", or the options of an
	// RTU line such as "baud=19200".
	Bus      string         `json:"bus,omitempty"`
	AnyUnit  bool           `json:"anyUnit,omitempty"`
	Function frame.Function `json:"function,omitempty"`
	// Pause is the silence that the meter needs before a request, in milliseconds.
	Pause    uint16             `json:"pause,omitempty"`
	Options  Parameters         `json:"options,omitempty"`
	Settings Parameters         `json:"settings,omitempty"`
	Commands map[string]Command `json:"commands,omitempty"`
	// Erasers are the registers that erase data when they are written.
	Erasers []uint16 `json:"erasers,omitempty"`
	// Choices are the forms in which the meter can be simulated. Each first value
	// is the default.
	Choices map[string][]any `json:"choices,omitempty"`
}

// Command is something that a meter can be told to do.
type Command struct {
	Help   string     `json:"help"`
	Erases bool       `json:"erases,omitempty"`
	Args   Parameters `json:"args,omitempty"`
}

// Step names one of a driver's functions.
type Step string

// The steps. Only StepTable is required.
const (
	StepIdentify  Step = "identify"
	StepRecognise Step = "recognise"
	StepTable     Step = "table"
	StepInfo      Step = "info"
	StepSettings  Step = "readSettings"
	StepConfigure Step = "configure"
	StepCommand   Step = "command"
	StepImage     Step = "image"
	StepWrite     Step = "write"
)

// Code is the part of a driver that runs. It is safe for concurrent use.
type Code interface {
	Has(Step) bool
	// Run passes io, if it is not nil, and then the arguments as JSON.
	Run(ctx context.Context, step Step, io *IO, args ...any) (json.RawMessage, error)
	// Locate returns "file:line" for a row of the table, or for another part of the
	// driver if the index is NoRow.
	Locate(index int, name string) string
}

// NoRow is the index that Code.Locate is given for what is not a row of the table.
const NoRow = -1

// Model is a loaded driver.
type Model struct {
	About
	Code Code
	// Variants returns the facts of each variant, whose tables together have all of the
	// model's quantities. It is nil if the table needs no facts.
	Variants func(context.Context) ([]Facts, error)

	mu sync.Mutex
	// tables has the compiled tables by their facts.
	tables map[string]*Table

	quantitiesOnce sync.Once
	quantities     []*reading.Quantity
	quantitiesErr  error

	knocksOnce sync.Once
	knocks     Knocks
}

// Facts is what a driver's identify step found, as JSON. A table depends on
// nothing else.
type Facts = json.RawMessage

const noFacts = "{}"

// Identify runs the driver's identify step.
func (m *Model) Identify(ctx context.Context, io *IO, options map[string]any) (Facts, error) {
	if !m.Code.Has(StepIdentify) {
		return json.Marshal(orEmpty(options))
	}
	io.identifying = true
	defer func() { io.identifying = false }()
	facts, err := m.Code.Run(ctx, StepIdentify, io, orEmpty(options))
	if isRefusal(err) {
		return nil, io.Mismatch(problem.From(err).Message)
	}
	if string(facts) == "null" {
		facts = Facts(noFacts)
	}
	return facts, err
}

func orEmpty(values map[string]any) map[string]any {
	if values == nil {
		return map[string]any{}
	}
	return values
}

// Table returns the register table for a meter with these facts.
func (m *Model) Table(ctx context.Context, facts Facts) (*Table, error) {
	const maxCached = 256 // more only if a driver puts a serial number among its facts
	m.mu.Lock()
	defer m.mu.Unlock()
	if t := m.tables[string(facts)]; t != nil {
		return t, nil
	}
	source, err := m.Code.Run(ctx, StepTable, nil, facts)
	if err != nil {
		return nil, err
	}
	t, err := compile(m, source)
	if err != nil {
		return nil, err
	}
	if m.tables == nil || len(m.tables) >= maxCached {
		m.tables = map[string]*Table{}
	}
	m.tables[string(facts)] = t
	return t, nil
}

// locate puts before an error where in the driver the mistake lies.
func (m *Model) locate(index int, name string, err error) error {
	if name != "" {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return fmt.Errorf("%s: %w", m.Code.Locate(index, name), err)
}
