// Package protocol says what a meter protocol offers to the host. A Protocol opens
// buses, a Bus attaches meters, and a Meter gives readings. What only some protocols
// can do is in optional interfaces, each in a file with its plain data.
//
// The package knows no frames, and no protocol knows the host.
package protocol

import (
	"context"
	"time"

	"meterhost/engine/transport"
	"meterhost/store/reading"
)

// Protocol is one way of talking to meters. The scheme of a bus's URL chooses it. It is
// used as a key of maps, so let it be a pointer.
type Protocol interface {
	// HasScheme reports whether URLs that start with a word, such as rtu, are its own.
	HasScheme(scheme string) bool
	// URLForms lists its URLs, for a message.
	URLForms() string
	ParseURL(text string) (URL, error)
	// Address checks a meter's address, or returns the usual one if none is given.
	Address(given *Address) (Address, error)

	// ModelNames lists the built-in models.
	ModelNames() ([]string, error)
	// LoadModel takes a built-in name or a path, and also returns the files that it read.
	LoadModel(name string) (Model, []string, error)

	// BusKey is the same for meters that are to share a Bus.
	BusKey(Declaration) string
	// Open returns a bus, which opens its port when it is first used.
	Open(URL) Bus
}

// URL is a bus's URL, parsed. It does not change.
type URL interface {
	Port() transport.Spec
	// Shortest is the shortest text that reaches the same meters.
	Shortest() string
	Needs() Needs
	// Over takes the options that this URL leaves out from another. That may be of another
	// protocol, and then gives none.
	Over(base URL) URL
	// Fits reports whether meters with this URL and another can share a port. They cannot
	// if that is of another protocol.
	Fits(other URL) bool
}

// Needs is what a meter asks of every user of its port.
type Needs struct {
	// Gap is the silence before each request, UnitGap that before a request to another
	// meter, and ConnectDelay that after the port is opened.
	Gap          time.Duration
	UnitGap      time.Duration
	ConnectDelay time.Duration
	RS485        bool
}

// With returns what meets both needs.
func (n Needs) With(other Needs) Needs {
	return Needs{
		Gap:          max(n.Gap, other.Gap),
		UnitGap:      max(n.UnitGap, other.UnitGap),
		ConnectDelay: max(n.ConnectDelay, other.ConnectDelay),
		RS485:        n.RS485 || other.RS485,
	}
}

// Address says which meter on a bus is meant. Its protocol decides which are valid.
type Address struct {
	Unit int `json:"unit"`
}

// Model is a kind of meter. Two are equal if they come from one load of a driver, so its
// type must be comparable.
type Model interface {
	Name() string
	// Quantities names all that any variant gives, or nothing if only a meter can tell.
	Quantities(ctx context.Context) []string
}

// Declaration is what a script says of a meter.
type Declaration struct {
	Name    string
	URL     URL
	Address Address
	// Model is nil if none is named.
	Model   Model
	Options map[string]any
	// MaxPower is the most watts that the meter itself sees, or 0 if that is not stated.
	MaxPower float64
	// Earlier, if set, had the same model and options in the script's previous version.
	// What has been learned of it may be kept.
	Earlier Meter
}

// Bus is a line, or a connection to a gateway. Its methods and those of its meters may
// be called in parallel, and take turns. SetNeeds and Trouble, and a meter's URL and Address,
// do not wait for a turn: the host calls them under a lock that all buses share.
type Bus interface {
	// Attach sends nothing.
	Attach(ctx context.Context, d Declaration) (Meter, error)
	// SetNeeds tells the bus what the meters on its port ask for, over all sites.
	SetNeeds(Needs)
	// ReadRound reads some of its meters, and tells done how each went, by its index:
	// once for each, and before it returns. It may spend less time on meters that have been silent.
	ReadRound(ctx context.Context, meters []Meter, quantities []string, done func(int, Result, error))
	Health() Health
	// Trouble says what is wrong with the bus as a whole, or is nil.
	Trouble() error
	// Close waits for the work in hand, and gives up the port.
	Close()
}

// Meter is a meter on a bus.
type Meter interface {
	// URL and Address say where it is now. Configuring it can change them.
	URL() URL
	Address() Address
	// CheckReadable says why Read and Info cannot work with what was declared, or is nil.
	CheckReadable() error
	// Read reads the quantities that match some patterns, or with none all. It fails
	// if it got nothing.
	Read(ctx context.Context, quantities []string) (Result, error)
	// Info returns its identity, alarms and errors by name.
	Info(ctx context.Context) (map[string]any, error)
	Health() Health
}

// Result is one reading of a meter.
type Result struct {
	Time   time.Time
	Serial string
	Values []reading.Value
	// Errors has the wanted quantities that failed. Absent ones are in neither.
	Errors map[string]error
	// Layout, if set, is what the values were decoded by.
	Layout Layout
}

// Reading returns the result as it is stored.
func (r Result) Reading(site, meter string) reading.Reading {
	return reading.Reading{Site: site, Meter: meter, Serial: r.Serial, Time: r.Time, Values: r.Values}
}

// Layout is how a meter holds its values. It is equal from one reading to the next
// until the meter changes.
type Layout interface {
	// Rollovers returns the value at which each counter starts again from 0.
	Rollovers() map[string]reading.Decimal
}
