package api

import (
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// These talk to the meters of the session's site, by name.
const (
	Read      Op[ReadRequest, []Reading]      = "read"
	Info      Op[string, map[string]any]      = "info"
	Settings  Op[string, map[string]any]      = "settings"
	Configure Op[WriteRequest, meter.Outcome] = "configure"
	Command   Op[WriteRequest, meter.Outcome] = "command"
	Raw       Op[RawRequest, []byte]          = "raw"
	Scan      Op[ScanRequest, ScanResult]     = "scan"
	Audit     Op[None, []AuditEntry]          = "audit"
)

// ReadRequest asks for quantities, which are patterns. None means all.
type ReadRequest struct {
	Meters     []string `json:"meters"`
	Quantities []string `json:"quantities"`
}

// Reading is how a read of one meter went.
type Reading struct {
	reading.Reading
	// Errors has the quantities that failed, and Error is set if all did.
	Errors map[string]*problem.Error `json:"errors,omitempty"`
	Error  *problem.Error            `json:"error,omitempty"`
}

// WriteRequest is settings to write, or a command with its arguments.
type WriteRequest struct {
	Meter   string         `json:"meter"`
	Command string         `json:"command,omitempty"`
	Values  map[string]any `json:"values"`
	Confirm bool           `json:"confirm,omitempty"`
	DryRun  bool           `json:"dryRun,omitempty"`
}

// RawRequest is a request to a meter. Its unit is ignored.
type RawRequest struct {
	Meter string `json:"meter"`
	frame.Request
	Confirm bool `json:"confirm,omitempty"`
}

// ScanRequest says where to look for meters.
type ScanRequest struct {
	Bus   string `json:"bus"`
	Units []int  `json:"units"`
	// AllLines tries the usual baud rates and parities.
	AllLines bool `json:"allLines,omitempty"`
	// Thorough looks at every unit for a meter that ignores the registers it lacks.
	Thorough bool `json:"thorough,omitempty"`
	// Models are drivers to try besides the built-in ones.
	Models []string `json:"models,omitempty"`
}

// ScanResult is what a scan found. It is valid even if the scan was cut short.
type ScanResult struct {
	Found []Found `json:"found"`
	// Garbled has the places where something answered, but never soundly.
	Garbled []Found `json:"garbled"`
	// Unsearched says that some silent units were not asked for a register of each model.
	Unsearched bool `json:"unsearched,omitempty"`
}

// Found is a unit that answers.
type Found struct {
	Bus  string `json:"bus"`
	Unit uint8  `json:"unit"`
	// Model is "unknown" if no driver is sure of the device.
	Model   string `json:"model"`
	Variant string `json:"variant,omitempty"`
	Serial  string `json:"serial,omitempty"`
	// AnyUnit says that the device answers to every unit.
	AnyUnit bool   `json:"anyUnit,omitempty"`
	Note    string `json:"note,omitempty"`
}

// UnknownModel is the model of a device that no driver is sure of.
const UnknownModel = "unknown"

// AuditEntry is one write to a meter.
type AuditEntry struct {
	Time time.Time `json:"time"`
	// Source is the script or command, and Purpose the call that it made.
	Source  string `json:"source"`
	Purpose string `json:"purpose"`
	Site    string `json:"site"`
	Meter   string `json:"meter"`
	Bus     string `json:"bus"`
	meter.Frame
	// Result is "ok", an error, or "sent" if the process ended before it knew.
	Result string `json:"result"`
}
