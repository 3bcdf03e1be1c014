package api

import (
	"time"

	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/issued"
	"meterhost/store/reading"
	"meterhost/store/selection"
	"meterhost/store/sharing"
)

// These work on stored data. The exports write to the call's output, or to a
// path below the export folder. Import reads the call's input.
const (
	Record         Op[Recording, None]                        = "record"
	Latest         Op[string, *reading.Reading]               = "latest"
	Readings       Op[Query, Rows]                            = "readings"
	Billing        Op[BillQuery, Bill]                        = "billing"
	Bills          Op[BillsQuery, []issued.Listed]            = "bills"
	CheckTerms     Op[Terms, []string]                        = "bills.check"
	ExportReadings Op[Export[Query], csvfile.Written]         = "export.readings"
	ExportBilling  Op[Export[BillQuery], csvfile.Written]     = "export.billing"
	ExportTable    Op[Export[csvfile.Table], csvfile.Written] = "export.table"
	Import         Op[csvfile.ImportOptions, Imported]        = "import"
	Correct        Op[Correction, Corrected]                  = "correct"
	Corrections    Op[string, []reading.Correction]           = "corrections"
	Withdraw       Op[uint64, None]                           = "withdraw"
	Backup         Op[None, int64]                            = "backup"
	Verify         Op[string, store.Report]                   = "verify"
)

// MaxRows is the most rows that a query hands to a script.
const MaxRows = 100_000

// DefaultEvery is the length of intervals that state none.
const DefaultEvery = "15m"

// Recording is readings to store under the session's site. A zero time means now.
type Recording struct {
	Readings []reading.Reading `json:"readings"`
}

// Query selects readings. Its range may be open at either end, and no Quantities means all.
type Query = selection.Selection

// Rows is readings, with each quantity described once.
type Rows struct {
	Quantities []*reading.Quantity `json:"quantities"`
	Readings   []Row               `json:"readings"`
}

// Row is one reading. Each of Quantities is an index into those of the Rows.
type Row struct {
	Site       string            `json:"site"`
	Meter      string            `json:"meter"`
	Serial     string            `json:"serial"`
	Time       time.Time         `json:"time"`
	Quantities []int             `json:"quantities"`
	Values     []reading.Decimal `json:"values"`
}

// BillQuery asks for a bill or for intervals.
type BillQuery struct {
	billing.Query
	issued.Options
	// Solar shares a plant's output among tenants.
	Solar *sharing.Plan `json:"solar,omitempty"`
}

// BillsQuery asks for the issued bills of a site and a name. Either is empty for all.
type BillsQuery struct {
	Site string `json:"site"`
	Name string `json:"name"`
}

// Terms is the meters that a script declares, to hold against its site's issued bills.
type Terms struct {
	Site   string          `json:"site"`
	Meters []reading.Meter `json:"meters"`
}

// Bill is the rows of a bill or of intervals, and their CSV columns.
type Bill struct {
	// The last of Columns are those of Tags.
	Columns []string      `json:"columns"`
	Tags    []string      `json:"tags"`
	Rows    []billing.Row `json:"rows"`
}

// Export is what to write as CSV, and how.
type Export[T any] struct {
	Of     T              `json:"of"`
	Format csvfile.Format `json:"format"`
	// Path, if set, is below the export folder.
	Path string `json:"path,omitempty"`
	// Overwrite drops an earlier file that differs, which is otherwise kept.
	Overwrite bool `json:"overwrite,omitempty"`
}

// Imported is how an import went.
type Imported struct {
	store.ImportReport
	Notes []string `json:"notes"`
}

// Correction is a reading.Correction whose times are words in the site's zone.
type Correction struct {
	Kind  reading.CorrectionKind `json:"kind"`
	Site  string                 `json:"site"`
	Meter string                 `json:"meter"`
	CorrectionOptions
}

// Corrected is a correction that has been recorded.
type Corrected struct {
	reading.Correction
	// Warnings say how the stored readings contradict it.
	Warnings []string `json:"warnings,omitempty"`
}

// CorrectionOptions is the argument of m.exchange() and m.exclude().
type CorrectionOptions struct {
	At         string                     `json:"at,omitempty"`
	From       string                     `json:"from,omitempty"`
	To         string                     `json:"to,omitempty"`
	Reason     string                     `json:"reason,omitempty"`
	Quantities []string                   `json:"quantities,omitempty"`
	Final      map[string]reading.Decimal `json:"final,omitempty"`
	First      map[string]reading.Decimal `json:"first,omitempty"`
	OldSerial  string                     `json:"oldSerial,omitempty"`
	NewSerial  string                     `json:"newSerial,omitempty"`
}
