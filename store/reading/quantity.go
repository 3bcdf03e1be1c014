package reading

// Kind says how a quantity behaves over time.
type Kind string

// The kinds of quantity.
const (
	// Counter only rises, until it rolls over or is reset. It can be billed.
	Counter Kind = "counter"
	// Gauge is a momentary value.
	Gauge Kind = "gauge"
)

// Quantity is something that a meter measures.
type Quantity struct {
	Name string `json:"name"`
	Unit string `json:"unit,omitempty"`
	Kind Kind   `json:"kind"`
}
