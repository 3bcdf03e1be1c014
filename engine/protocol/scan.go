package protocol

import "context"

// Scanner is a Bus that can look for meters. A scan takes turns with the polls.
type Scanner interface {
	Scan(ctx context.Context, s Search) (ScanResult, error)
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

// Search is a request, with what the host adds to it.
type Search struct {
	ScanRequest
	// URL is the request's bus, with the options of the meters that are already on it.
	URL URL
	// Drivers are the request's models, loaded.
	Drivers []Model
	// Hosted reports whether a hosted script has a meter at an address of the port.
	Hosted func(Address) bool
	// Progress gets a line for people now and then.
	Progress func(string)
}

// ScanResult is what a scan found. It is valid even if the scan was cut short.
type ScanResult struct {
	Found []Found `json:"found"`
	// Garbled has the places where something answered, but never soundly.
	Garbled []Found `json:"garbled"`
	// Unsearched says that some silent units were not asked for a register of each model.
	Unsearched bool `json:"unsearched,omitempty"`
}

// Found is a device that answers.
type Found struct {
	Bus string `json:"bus"`
	Address
	// Model is UnknownModel if no driver is sure of the device.
	Model   string `json:"model"`
	Variant string `json:"variant,omitempty"`
	Serial  string `json:"serial,omitempty"`
	// AnyUnit says that the device answers to every unit.
	AnyUnit bool   `json:"anyUnit,omitempty"`
	Note    string `json:"note,omitempty"`
}

// UnknownModel is the model of a device that no driver is sure of.
const UnknownModel = "unknown"
