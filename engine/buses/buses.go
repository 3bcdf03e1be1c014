// Package buses knows which meters are on which bus, over all sites and sessions. It
// chooses a bus's protocol by its URL, opens the bus for its first meter and closes it
// after the last. It has the meters on one port agree on settings and pauses. It knows
// no frames and no schedules.
//
// Whose turn it is at a port is decided in the package below it, ports.
package buses

import (
	"context"
	"slices"
	"strings"
	"sync"

	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Registry has the buses in use.
type Registry struct {
	protocols []protocol.Protocol

	mu    sync.Mutex
	byKey map[key]*Bus
	// serial has the buses on serial ports, of which there are few.
	serial []*Bus
	// sockets has the buses on the network, by endpoint. Each protocol has its own bus there.
	sockets map[string][]*Bus
}

type key struct {
	protocol protocol.Protocol
	text     string
}

// NewRegistry returns a registry with no bus open.
func NewRegistry(protocols ...protocol.Protocol) *Registry {
	return &Registry{protocols: protocols, byKey: map[key]*Bus{}, sockets: map[string][]*Bus{}}
}

// Bus is an open bus.
type Bus struct {
	protocol.Bus
	// Name is the URL, without options, by which it was first named.
	Name string

	key  key
	port transport.Spec
	// socket is the endpoint of a bus on the network, which does not change.
	socket string
	// users needs the registry's mutex.
	users []*Meter
}

// Protocol returns the one that the bus speaks.
func (b *Bus) Protocol() protocol.Protocol { return b.key.protocol }

// Owner is one load of a hosted script.
type Owner struct {
	// Script is its path, which the earlier and later loads share.
	Script string
}

// Meter is a meter on an open bus.
type Meter struct {
	// Meter is nil until it has been attached, and for a visit. Until then it needs the
	// registry's mutex.
	protocol.Meter
	Bus *Bus

	name string
	// declared is its URL, with what that inherits.
	declared protocol.URL
	// owner is nil unless a hosted script has declared it.
	owner *Owner
}

func (m *Meter) url() protocol.URL {
	if m.Meter == nil {
		return m.declared
	}
	return m.URL()
}

// Parse reads a bus's URL, and returns its protocol too.
func (r *Registry) Parse(text string) (protocol.Protocol, protocol.URL, error) {
	scheme := transport.SplitURL(text).Scheme
	var forms []string
	for _, p := range r.protocols {
		if p.HasScheme(scheme) {
			url, err := p.ParseURL(text)
			return p, url, err
		}
		forms = append(forms, p.URLForms())
	}
	return nil, nil, transport.NotABus(text, strings.Join(forms, "; "))
}

// ModelNames lists the built-in models of all protocols.
func (r *Registry) ModelNames() (all []string, _ error) {
	for _, p := range r.protocols {
		names, err := p.ModelNames()
		if err != nil {
			return nil, err
		}
		all = append(all, names...)
	}
	return all, nil
}

// Attach puts a meter on its bus. The caller must detach it.
//
// The meter of a hosted script has an owner. Its pauses bind all on its port, and its line
// settings must be those of the other hosted meters there. A meter with no owner binds
// nobody, and inherits the options that its URL leaves out.
func (r *Registry) Attach(
	ctx context.Context, p protocol.Protocol, d protocol.Declaration, owner *Owner,
) (*Meter, error) {
	m := r.reserve(p, d, owner)
	d.URL = m.declared
	attached, err := m.Bus.Attach(ctx, d) // without the mutex, since it may run a driver
	if err == nil {
		err = r.admit(m, attached)
	}
	if err != nil {
		r.Detach(m)
		return nil, err
	}
	return m, nil
}

// Visit lends a bus with no meter declared. The URL inherits as that of a meter with no owner.
func (r *Registry) Visit(p protocol.Protocol, url protocol.URL, use func(*Bus, protocol.URL) error) error {
	visitor := r.reserve(p, protocol.Declaration{URL: url}, nil)
	defer r.Detach(visitor)
	return use(visitor.Bus, visitor.declared)
}

// reserve opens a meter's bus if need be, and keeps it open.
func (r *Registry) reserve(p protocol.Protocol, d protocol.Declaration, owner *Owner) *Meter {
	k := key{p, p.BusKey(d)}
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.byKey[k]
	if b == nil {
		b = r.open(k, d.URL)
	}
	m := &Meter{Bus: b, name: d.Name, declared: d.URL, owner: owner}
	port := r.samePort(b)
	if users := usersOf(port); owner == nil && len(users) > 0 {
		m.declared = d.URL.Over(users[0].url())
	}
	b.users = append(b.users, m)
	shareNeeds(port)
	return m
}

func (r *Registry) open(k key, url protocol.URL) *Bus {
	port := url.Port()
	b := &Bus{Bus: k.protocol.Open(url), Name: port.Name(), key: k, port: port}
	r.byKey[k] = b
	switch port.Medium {
	case transport.Serial:
		r.serial = append(r.serial, b)
	case transport.Network:
		b.socket = port.Endpoint()
		r.sockets[b.socket] = append(r.sockets[b.socket], b)
	}
	return b
}

// forget is the reverse of open, but leaves the bus to be closed without the mutex.
func (r *Registry) forget(b *Bus) {
	isThis := func(other *Bus) bool { return other == b }
	delete(r.byKey, b.key)
	r.serial = slices.DeleteFunc(r.serial, isThis)
	r.sockets[b.socket] = slices.DeleteFunc(r.sockets[b.socket], isThis)
	if len(r.sockets[b.socket]) == 0 {
		delete(r.sockets, b.socket)
	}
}

// admit refuses line settings that clash with those of another hosted meter.
func (r *Registry) admit(m *Meter, attached protocol.Meter) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	m.Meter = attached
	if m.owner == nil {
		return nil
	}
	for _, other := range usersOf(r.samePort(m.Bus)) {
		if other.owner == nil {
			continue
		}
		beingReplaced := other.owner != m.owner && other.owner.Script == m.owner.Script
		if !beingReplaced && !m.url().Fits(other.url()) {
			const text = "%s is on %s, but %s is on %s"
			return problem.Invalidf(text, m.name, m.url().Shortest(), other.name, other.url().Shortest()).
				WithHint("meters on one line need the same framing and line settings")
		}
	}
	return nil
}

// Detach takes a meter off its bus, and closes the bus after the last.
func (r *Registry) Detach(m *Meter) {
	b := m.Bus
	r.mu.Lock()
	b.users = slices.DeleteFunc(b.users, func(user *Meter) bool { return user == m })
	shareNeeds(r.samePort(b))
	unused := len(b.users) == 0
	if unused {
		r.forget(b)
	}
	r.mu.Unlock()
	if unused {
		b.Close()
	}
}

// Hosted reports whether a hosted script has a meter at an address of a bus's port.
func (r *Registry) Hosted(b *Bus, address protocol.Address) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(usersOf(r.samePort(b)), func(m *Meter) bool {
		return m.owner != nil && m.Meter != nil && m.Address() == address
	})
}

// samePort returns a bus, and then the others whose names lead to its port now. It needs the mutex.
func (r *Registry) samePort(b *Bus) []*Bus {
	all := []*Bus{b}
	for _, other := range r.sockets[b.socket] {
		if other != b {
			all = append(all, other)
		}
	}
	if b.port.Medium != transport.Serial || len(r.serial) == 1 {
		return all
	}
	endpoint := b.port.Endpoint()
	for _, other := range r.serial {
		if other != b && other.port.Endpoint() == endpoint {
			all = append(all, other)
		}
	}
	return all
}

// usersOf returns the meters on the buses of one port. The caller must not change the list.
func usersOf(port []*Bus) []*Meter {
	users := slices.Clip(port[0].users)
	for _, b := range port[1:] {
		users = append(users, b.users...)
	}
	return users
}

// shareNeeds has the buses of one port keep the pauses that any hosted meter there needs.
func shareNeeds(port []*Bus) {
	var needs protocol.Needs
	for _, m := range usersOf(port) {
		if m.owner != nil {
			needs = needs.With(m.declared.Needs())
		}
	}
	for _, b := range port {
		b.SetNeeds(needs)
	}
}
