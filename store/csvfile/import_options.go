package csvfile

import (
	"slices"
	"strings"

	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// ImportOptions says what a file does not. Errors name them as flags, such as
// --date-order.
type ImportOptions struct {
	// Site, Meter and Quantity stand in for a column, or replace the one name in it.
	// Site defaults to the store's only site.
	Site     string `json:"site,omitempty"`
	Meter    string `json:"meter,omitempty"`
	Quantity string `json:"quantity,omitempty"`
	// Unit is for values that have none. The default is their quantity's.
	Unit string `json:"unit,omitempty"`
	// Kind is counter or gauge, for quantities that are new to the store.
	Kind string `json:"kind,omitempty"`
	// Timezone is for times without an offset. The default is the site's.
	Timezone string `json:"timezone,omitempty"`
	// DateOrder is dmy, mdy or ymd. DateFormat is a whole pattern, as in Format.
	DateOrder  string `json:"dateOrder,omitempty"`
	DateFormat string `json:"dateFormat,omitempty"`
	// RepeatedHour is first or second, for a local time that comes twice and that the
	// order of rows does not settle.
	RepeatedHour string `json:"repeatedHour,omitempty"`
	// Decimal and Delimiter are as in Format.
	Decimal   string `json:"decimal,omitempty"`
	Delimiter string `json:"delimiter,omitempty"`
	// Encoding is such as utf-8, utf-16 or windows-1250.
	Encoding string `json:"encoding,omitempty"`
	// Columns maps our names to the file's, as in Format: "meter=Wohnung".
	Columns []string `json:"columns,omitempty"`
	// Ignore lists columns of the file to leave out.
	Ignore []string `json:"ignore,omitempty"`
}

func oneOf(what, value string, valid ...string) error {
	if value != "" && !slices.Contains(valid, value) {
		return problem.Invalidf("unknown %s %.40q", what, value).WithHint("use one of %s", strings.Join(valid, ", "))
	}
	return nil
}

// applyOptions checks the options, and sets up the reading of numbers and dates by them.
func (im *Importer) applyOptions() error {
	o := im.options
	mark, err := parseDecimalMark(o.Decimal)
	if err != nil {
		return err
	}
	if _, err := period.Zone(o.Timezone); err != nil {
		return err
	}
	im.dateFormat, err = parseDateFormat(o.DateFormat)
	if err != nil {
		return err
	}
	if err := oneOf("date order", o.DateOrder, dateOrders...); err != nil {
		return err
	}
	if err := oneOf("repeated hour", o.RepeatedHour, repeatedHours...); err != nil {
		return err
	}
	if err := oneOf("kind", o.Kind, string(reading.Counter), string(reading.Gauge)); err != nil {
		return err
	}

	im.numbers = convention[reading.Decimal]{
		possible: anyWay,
		flag:     "--decimal point or --decimal comma",
		scan:     im.scanNumbers,
	}
	switch mark {
	case '.':
		im.numbers.state(decimalPoint)
	case ',':
		im.numbers.state(decimalComma)
	}
	im.dates = convention[int64]{possible: anyWay, flag: "--date-order dmy, mdy or ymd", scan: im.scanDates}
	if o.DateOrder != "" {
		im.dates.state(slices.Index(dateOrders, o.DateOrder))
	}
	return nil
}
