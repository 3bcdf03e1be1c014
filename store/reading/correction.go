package reading

import (
	"slices"
	"time"
)

// CorrectionKind tells corrections apart.
type CorrectionKind string

// The kinds of correction.
const (
	// Exclusion keeps the readings from From up to, not including, To out of bills.
	Exclusion CorrectionKind = "exclusion"
	// Exchange says that the meter was replaced at From.
	Exchange CorrectionKind = "exchange"
)

// Correction is a statement that bills take into account. It lies beside the
// readings, which are never altered.
type Correction struct {
	// ID and Recorded are given by the store.
	ID       uint64         `json:"id,omitempty"`
	Recorded time.Time      `json:"recorded,omitzero"`
	Kind     CorrectionKind `json:"kind"`
	Site     string         `json:"site"`
	// Meter may be empty in an exclusion, which then covers the whole site.
	Meter  string    `json:"meter,omitempty"`
	From   time.Time `json:"from"`
	To     time.Time `json:"to,omitzero"`
	Reason string    `json:"reason,omitempty"`
	// Quantities narrows an exclusion. Empty means all.
	Quantities []string `json:"quantities,omitempty"`
	// Times narrows an exclusion to single readings between From and To: their times
	// in Unix milliseconds, in order, by meter. Empty means all.
	Times map[string][]int64 `json:"times,omitempty"`
	// Final has the old meter's last values and First the new meter's first, by
	// quantity.
	Final map[string]Decimal `json:"final,omitempty"`
	First map[string]Decimal `json:"first,omitempty"`
	// OldSerial and NewSerial name the two meters where the readings do not.
	OldSerial string `json:"oldSerial,omitempty"`
	NewSerial string `json:"newSerial,omitempty"`
}

// Spares reports whether an exclusion names single readings, and not this one.
func (c Correction) Spares(meter string, time int64) bool {
	_, named := slices.BinarySearch(c.Times[meter], time)
	return len(c.Times) > 0 && !named
}
