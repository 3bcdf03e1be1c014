package protocol

import "context"

// Configurable is a Meter that has settings and commands. Each procedure holds the bus
// from its first request to its last.
type Configurable interface {
	Settings(ctx context.Context) (map[string]any, error)
	Configure(ctx context.Context, p Procedure, guard WriteGuard) (Outcome, error)
	Command(ctx context.Context, p Procedure, guard WriteGuard) (Outcome, error)
}

// Procedure is settings to write, or a command with its arguments.
type Procedure struct {
	Command string         `json:"command,omitempty"`
	Values  map[string]any `json:"values"`
	// Confirm allows a command that erases data.
	Confirm bool `json:"confirm,omitempty"`
	// DryRun lists the writes and sends none.
	DryRun bool `json:"dryRun,omitempty"`
}

// WriteGuard is the host's part in a write. A protocol sends nothing that changes a
// meter except through Audit.
type WriteGuard interface {
	// Allow fails if the caller may not write.
	Allow() error
	// Audit records a write and calls send, unless it cannot record it.
	Audit(w Write, send func() error) error
	// Visit lends the bus at another URL, to which the meter has moved.
	Visit(url URL, use func(Bus, URL) error) error
}

// Write is a request that changes a meter.
type Write struct {
	// Bus is the shortest URL, and Request a few words for an error message.
	Bus     string
	Request string
	Frame   Frame
}

// Frame is a write as it goes on the wire.
type Frame struct {
	Hex     string `json:"hex"`
	Meaning string `json:"meaning"`
}

// Outcome is what a procedure did, or in a dry run would do.
type Outcome struct {
	Changes []Change `json:"changes"`
	Frames  []Frame  `json:"frames"`
	// Bus and Address are where the meter is afterwards.
	Bus string `json:"bus"`
	Address
	Moved  bool   `json:"moved,omitempty"`
	DryRun bool   `json:"dryRun,omitempty"`
	Note   string `json:"note,omitempty"`
}

// Change is one setting before and after. Unless in a dry run, After has been read back.
type Change struct {
	Name   string `json:"name"`
	Before any    `json:"before"`
	After  any    `json:"after"`
}
