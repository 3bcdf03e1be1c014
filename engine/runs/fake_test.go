package runs

import (
	"context"
	"strings"
	"sync"

	"meterhost/engine/clock"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// fakeProtocol has a bus at each URL of the form fake://NAME. What the tests never reach
// is left to the embedded interfaces.
type fakeProtocol struct {
	protocol.Protocol
	clock clock.Clock

	mu sync.Mutex
	// behaviours is by the name of a meter, and held by that of a bus.
	behaviours map[string]behaviour
	held       map[string]chan struct{}
}

// behaviour is how a meter answers. The zero value is that of a sound one.
type behaviour struct {
	// err fails every read, and failNext only the next.
	err      error
	failNext bool
	// noPower fails the quantity power.
	noPower bool
	serial  string
	layout  protocol.Layout
}

var errNoReply = problem.New(problem.Timeout, "no reply")

func (p *fakeProtocol) set(meter string, b behaviour) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.behaviours[meter] = b
}

// hold keeps the rounds on a bus waiting.
func (p *fakeProtocol) hold(bus string) (release func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	released := make(chan struct{})
	p.held[bus] = released
	return func() { close(released) }
}

func (p *fakeProtocol) awaitTurn(ctx context.Context, bus string) error {
	p.mu.Lock()
	released := p.held[bus]
	p.mu.Unlock()
	if released == nil {
		return nil
	}
	select {
	case <-released:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *fakeProtocol) read(meter string, quantities []string) (protocol.Result, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := p.behaviours[meter]
	if b.failNext {
		b.failNext = false
		p.behaviours[meter] = b
		return protocol.Result{}, errNoReply
	}
	if b.err != nil {
		return protocol.Result{}, b.err
	}
	result := protocol.Result{Time: p.clock.Now(), Serial: b.serial, Layout: b.layout}
	if len(quantities) == 0 {
		quantities = []string{"energy_import", "power"}
	}
	for _, name := range quantities {
		if name == "power" && b.noPower {
			result.Errors = map[string]error{name: errNoReply}
		} else {
			result.Values = append(result.Values, one(name))
		}
	}
	if len(result.Values) == 0 {
		return protocol.Result{}, errNoReply
	}
	return result, nil
}

// one returns the value 1 of a quantity.
func one(name string) reading.Value {
	quantity, _ := reading.Lookup(name)
	return reading.Value{Quantity: quantity, Number: reading.FromInt(1, 0)}
}

func (*fakeProtocol) HasScheme(scheme string) bool { return scheme == "fake" }

func (*fakeProtocol) ParseURL(text string) (protocol.URL, error) {
	return fakeURL{name: strings.TrimPrefix(text, "fake://")}, nil
}

func (*fakeProtocol) Address(*protocol.Address) (protocol.Address, error) {
	return protocol.Address{Unit: 1}, nil
}

func (*fakeProtocol) BusKey(d protocol.Declaration) string { return d.URL.Port().Address }

func (p *fakeProtocol) Open(url protocol.URL) protocol.Bus {
	return &fakeBus{protocol: p, name: url.Port().Address}
}

type fakeURL struct {
	protocol.URL
	name string
}

func (u fakeURL) Port() transport.Spec { return transport.Spec{Scheme: "fake", Address: u.name} }

func (fakeURL) Needs() protocol.Needs { return protocol.Needs{} }

func (fakeURL) Fits(protocol.URL) bool { return true }

type fakeBus struct {
	protocol.Bus
	protocol *fakeProtocol
	name     string
}

func (*fakeBus) Attach(_ context.Context, d protocol.Declaration) (protocol.Meter, error) {
	return &fakeMeter{declared: d}, nil
}

func (*fakeBus) SetNeeds(protocol.Needs) {}

func (b *fakeBus) ReadRound(
	ctx context.Context, meters []protocol.Meter, quantities []string, done func(int, protocol.Result, error),
) {
	for i, m := range meters {
		if err := b.protocol.awaitTurn(ctx, b.name); err != nil {
			done(i, protocol.Result{}, err)
			continue
		}
		result, err := b.protocol.read(m.(*fakeMeter).declared.Name, quantities)
		done(i, result, err)
	}
}

type fakeMeter struct {
	protocol.Meter
	declared protocol.Declaration
}

func (m *fakeMeter) URL() protocol.URL { return m.declared.URL }

func (m *fakeMeter) Address() protocol.Address { return m.declared.Address }

func (*fakeMeter) CheckReadable() error { return nil }

func (*fakeMeter) Health() protocol.Health { return protocol.Health{} }

// fakeLayout is told from others by its name.
type fakeLayout string

func (fakeLayout) Rollovers() map[string]reading.Decimal { return nil }
