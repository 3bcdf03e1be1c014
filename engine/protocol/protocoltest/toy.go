// Package protocoltest is a second protocol for tests, which shows that a package works
// through the seam alone. It has no models and none of the optional interfaces, and it
// opens no port. The program does not import it.
package protocoltest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Units at which a meter misbehaves.
const (
	// SilentUnit gives no reading.
	SilentUnit = 1000
	// FaultyUnit gives its energy, and an error for its power.
	FaultyUnit = 1001
)

// ReadAt is the time of every reading, unless the protocol has a clock.
var ReadAt = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// Toy is the protocol. Its units run from 0, the usual one, to 9999. Each meter gives an
// energy_import of as many kWh as its unit. The zero value is ready.
type Toy struct {
	// Now, if set, gives the time of readings.
	Now func() time.Time
	// WrapMeter, if set, can refuse a meter or give it optional interfaces.
	WrapMeter func(*Meter) (protocol.Meter, error)
	// WrapBus, if set, can give a bus optional interfaces.
	WrapBus func(*Bus) protocol.Bus

	mu   sync.Mutex
	open []*Bus
}

// HasScheme implements protocol.Protocol.
func (*Toy) HasScheme(scheme string) bool { return scheme == "toy" || scheme == "toy+tcp" }

// URLForms implements protocol.Protocol.
func (*Toy) URLForms() string { return "toy://DEVICE or toy+tcp://HOST:PORT" }

// ParseURL takes the options of a serial line, and gap.
func (*Toy) ParseURL(text string) (protocol.URL, error) {
	parts := transport.SplitURL(text)
	u := url{query: parts.Query}
	u.port = transport.Spec{Scheme: parts.Scheme, Address: parts.Address}
	u.port.Line = transport.Line{Baud: 2400, DataBits: 8, Parity: "even", StopBits: 1}
	if parts.Scheme == "toy" {
		u.port.Medium = transport.Serial
	}
	if err := u.apply(parts.Query); err != nil {
		return nil, err
	}
	return u, nil
}

// Address implements protocol.Protocol.
func (*Toy) Address(given *protocol.Address) (protocol.Address, error) {
	if given == nil {
		return protocol.Address{}, nil
	}
	if given.Unit < 0 || given.Unit > 9999 {
		return *given, problem.Invalidf("a toy has no unit %d", given.Unit)
	}
	return *given, nil
}

// ModelNames implements protocol.Protocol.
func (*Toy) ModelNames() ([]string, error) { return nil, nil }

// LoadModel implements protocol.Protocol.
func (*Toy) LoadModel(string) (protocol.Model, []string, error) {
	return nil, nil, problem.Invalidf("a toy has no model")
}

// BusKey implements protocol.Protocol.
func (*Toy) BusKey(d protocol.Declaration) string { return d.URL.Port().Address }

// Open implements protocol.Protocol.
func (t *Toy) Open(protocol.URL) protocol.Bus {
	b := &Bus{toy: t}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open = append(t.open, b)
	if t.WrapBus != nil {
		return t.WrapBus(b)
	}
	return b
}

// OpenBuses returns those that have not been closed, the oldest first.
func (t *Toy) OpenBuses() []*Bus {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.open)
}

type url struct {
	port  transport.Spec
	gap   time.Duration
	query string
}

func (u *url) apply(query string) error {
	options := u.port.Line.Options()
	options["gap"] = transport.DurationOption(&u.gap, 0, time.Minute)
	_, err := options.Apply(query)
	return err
}

func (u url) Port() transport.Spec { return u.port }

func (u url) Shortest() string { return fmt.Sprintf("%s?baud=%d", u.port.Name(), u.port.Line.Baud) }

func (u url) Needs() protocol.Needs { return protocol.Needs{Gap: u.gap} }

func (u url) Over(base protocol.URL) protocol.URL {
	merged, isToy := base.(url)
	if !isToy {
		return u
	}
	merged.port.Address = u.port.Address
	_ = merged.apply(u.query) // ParseURL has accepted it
	return merged
}

func (u url) Fits(other protocol.URL) bool {
	toy, isToy := other.(url)
	return isToy && u.port.Line == toy.port.Line
}

// Bus is a toy's bus.
type Bus struct {
	toy *Toy
	// Turn is held for work on the bus.
	Turn sync.Mutex

	mu      sync.Mutex
	needs   protocol.Needs
	reads   int64
	trouble error
}

// Attach implements protocol.Bus.
func (b *Bus) Attach(_ context.Context, d protocol.Declaration) (protocol.Meter, error) {
	m := &Meter{Bus: b, Declared: d}
	if b.toy.WrapMeter != nil {
		return b.toy.WrapMeter(m)
	}
	return m, nil
}

// SetNeeds implements protocol.Bus.
func (b *Bus) SetNeeds(needs protocol.Needs) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.needs = needs
}

// Needs returns what the bus was last told.
func (b *Bus) Needs() protocol.Needs {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.needs
}

// ReadRound implements protocol.Bus.
func (b *Bus) ReadRound(
	ctx context.Context, meters []protocol.Meter, quantities []string, done func(int, protocol.Result, error),
) {
	for i, m := range meters {
		result, err := m.Read(ctx, quantities)
		done(i, result, err)
	}
}

// Health counts each read as a request.
func (b *Bus) Health() protocol.Health {
	b.mu.Lock()
	defer b.mu.Unlock()
	return protocol.Health{Requests: b.reads}
}

// SetTrouble sets what Trouble returns.
func (b *Bus) SetTrouble(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.trouble = err
}

// Trouble implements protocol.Bus.
func (b *Bus) Trouble() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trouble
}

// Close waits for the turn. It panics if the bus is closed already.
func (b *Bus) Close() {
	b.Turn.Lock()
	defer b.Turn.Unlock()
	b.toy.mu.Lock()
	defer b.toy.mu.Unlock()
	i := slices.Index(b.toy.open, b)
	if i < 0 {
		panic("a bus is closed twice")
	}
	b.toy.open = slices.Delete(b.toy.open, i, i+1)
}

// Meter is a toy's meter.
type Meter struct {
	Bus      *Bus
	Declared protocol.Declaration
}

// URL implements protocol.Meter.
func (m *Meter) URL() protocol.URL { return m.Declared.URL }

// Address implements protocol.Meter.
func (m *Meter) Address() protocol.Address { return m.Declared.Address }

// CheckReadable implements protocol.Meter.
func (*Meter) CheckReadable() error { return nil }

// Read gives the energy, whatever is asked for.
func (m *Meter) Read(context.Context, []string) (protocol.Result, error) {
	m.Bus.mu.Lock()
	m.Bus.reads++
	m.Bus.mu.Unlock()

	unit := m.Address().Unit
	if unit == SilentUnit {
		return protocol.Result{}, problem.New(problem.Timeout, "the toy is silent")
	}
	energy, _ := reading.Lookup("energy_import")
	result := protocol.Result{
		Time:   ReadAt,
		Serial: fmt.Sprint("toy-", unit),
		Values: []reading.Value{{Quantity: energy, Number: reading.FromInt(int64(unit), 0)}},
	}
	if now := m.Bus.toy.Now; now != nil {
		result.Time = now()
	}
	if unit == FaultyUnit {
		result.Errors = map[string]error{"power": problem.New(problem.BadReply, "the toy has no power")}
	}
	return result, nil
}

// Info implements protocol.Meter.
func (*Meter) Info(context.Context) (map[string]any, error) {
	return map[string]any{"medium": "heat"}, nil
}

// Health implements protocol.Meter.
func (*Meter) Health() protocol.Health { return protocol.Health{} }
