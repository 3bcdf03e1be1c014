package billing

import (
	"slices"
	"strings"
	"time"

	"github.com/quagmt/udecimal"
)

// Quality says how far a row can be trusted.
type Quality string

// The qualities, from best to worst.
const (
	// Measured has a reading within the tolerance of each boundary.
	Measured Quality = "measured"
	// Estimated has an end that is interpolated between readings.
	Estimated Quality = "estimated"
	// Partial covers only part of the period, or may miss what was used at a
	// reset or exchange.
	Partial Quality = "partial"
	// Suspect holds a rise that the meter cannot have counted.
	Suspect Quality = "suspect"
	// Missing has no consumption.
	Missing Quality = "missing"
)

var qualities = []Quality{Measured, Estimated, Partial, Suspect, Missing}

// rank is higher for a worse quality, and lowest for none.
func (q Quality) rank() int { return slices.Index(qualities, q) }

// Worse returns the worse of two qualities. Any is worse than none.
func (q Quality) Worse(other Quality) Quality {
	if other.rank() > q.rank() {
		return other
	}
	return q
}

// Number is an exact decimal that may be absent. In JSON it is a number with
// every digit, or null.
type Number struct {
	Decimal udecimal.Decimal
	Valid   bool
}

func number(d udecimal.Decimal) Number { return Number{d, true} }

// String returns the digits, or nothing for an absent number.
func (n Number) String() string {
	if !n.Valid {
		return ""
	}
	return n.Decimal.String()
}

// MarshalJSON writes a number or null.
func (n Number) MarshalJSON() ([]byte, error) {
	if !n.Valid {
		return []byte("null"), nil
	}
	return []byte(n.Decimal.String()), nil
}

// UnmarshalJSON reads what MarshalJSON writes.
func (n *Number) UnmarshalJSON(text []byte) (err error) {
	*n = Number{Valid: string(text) != "null"}
	if n.Valid {
		n.Decimal, err = udecimal.Parse(strings.Trim(string(text), `"`))
	}
	return err
}

// Row is what one counter of one meter counted in a period, or in the part of
// it before or after a roll-over, reset or exchange. Unless it is Missing,
// Consumption = (EndValue - StartValue) × Multiplier exactly.
type Row struct {
	Site        string     `json:"site"`
	Meter       string     `json:"meter"`
	Serial      string     `json:"serial"`
	Quantity    string     `json:"quantity"`
	PeriodStart time.Time  `json:"period_start"`
	PeriodEnd   time.Time  `json:"period_end"`
	StartTime   *time.Time `json:"start_time"`
	StartValue  Number     `json:"start_value"`
	EndTime     *time.Time `json:"end_time"`
	EndValue    Number     `json:"end_value"`
	Multiplier  Number     `json:"multiplier"`
	Consumption Number     `json:"consumption"`
	Unit        string     `json:"unit"`
	Quality     Quality    `json:"quality"`
	Note        string     `json:"note"`
	// Peak is nil unless the query asks for it.
	*Peak
	// Tags is never nil. It is shared between rows and must not be changed.
	Tags map[string]string `json:"tags"`
	// Explain lists the readings behind the row, if the query asks for them.
	Explain []Evidence `json:"explain,omitempty"`
}

// Peak is the highest mean rate in any demand window of a row.
type Peak struct {
	PeakDemand Number `json:"peak_demand"`
	PeakUnit   string `json:"peak_unit"`
	// PeakTime is the start of that window.
	PeakTime *time.Time `json:"peak_time"`
}

// Role says what part a reading plays in a row.
type Role string

// The roles. An interpolated end has two readings, one on each side.
const (
	RoleStart   Role = "start"
	RoleEnd     Role = "end"
	RoleSuspect Role = "suspect"
	RoleIgnored Role = "ignored"
)

// Evidence is a reading that a row rests on or leaves out.
type Evidence struct {
	Role Role `json:"role"`
	// Meter differs from the row's in a virtual meter.
	Meter  string    `json:"meter"`
	Serial string    `json:"serial,omitempty"`
	Time   time.Time `json:"time"`
	Value  Number    `json:"value"`
	Reason string    `json:"reason,omitempty"`
}
