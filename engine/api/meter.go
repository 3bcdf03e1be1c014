package api

import (
	"time"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// These talk to the meters of the session's site, by name.
const (
	Read      Op[ReadRequest, []Reading]                    = "read"
	Info      Op[string, map[string]any]                    = "info"
	Settings  Op[string, map[string]any]                    = "settings"
	Configure Op[WriteRequest, protocol.Outcome]            = "configure"
	Command   Op[WriteRequest, protocol.Outcome]            = "command"
	Raw       Op[RawRequest, []byte]                        = "raw"
	Scan      Op[protocol.ScanRequest, protocol.ScanResult] = "scan"
	Audit     Op[None, []AuditEntry]                        = "audit"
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

// WriteRequest is a procedure for a meter.
type WriteRequest struct {
	Meter string `json:"meter"`
	protocol.Procedure
}

// RawRequest is a request to a meter's registers.
type RawRequest struct {
	Meter string `json:"meter"`
	protocol.RawRequest
}

// AuditEntry is one write to a meter.
type AuditEntry struct {
	Time time.Time `json:"time"`
	// Source is the script or command, and Purpose the call that it made.
	Source  string `json:"source"`
	Purpose string `json:"purpose"`
	Site    string `json:"site"`
	Meter   string `json:"meter"`
	Bus     string `json:"bus"`
	protocol.Frame
	// Result is "ok", an error, or "sent" if the process ended before it knew.
	Result string `json:"result"`
}
