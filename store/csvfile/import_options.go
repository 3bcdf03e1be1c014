package csvfile

import (
	"errors"
	"io"
	"os"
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

// Catalog is the part of the store that tells an import the sites' zones and the
// quantities outside the vocabulary.
type Catalog interface {
	Sites() ([]reading.Site, error)
	Meters(site string) ([]reading.Meter, error)
	Quantities(site, meter string) ([]*reading.Quantity, error)
}

func oneOf(what, value string, valid ...string) error {
	if value != "" && !slices.Contains(valid, value) {
		return problem.Invalidf("unknown %s %.40q", what, value).WithHint("use one of %s", strings.Join(valid, ", "))
	}
	return nil
}

func (im *Importer) applyOptions() error {
	o := im.options
	mark, markErr := parseDecimalMark(o.Decimal)
	_, zoneErr := period.Zone(o.Timezone)
	var formatErr error
	im.dateFormat, formatErr = parseDateFormat(o.DateFormat)
	for _, err := range []error{
		markErr, zoneErr, formatErr, oneOf("date order", o.DateOrder, dateOrders...),
		oneOf("repeated hour", o.RepeatedHour, repeatedHours...), oneOf("kind", o.Kind, string(reading.Counter), string(reading.Gauge)),
	} {
		if err != nil {
			return err
		}
	}
	im.numbers = convention[reading.Decimal]{possible: anyWay, flag: "--decimal point or --decimal comma", survey: im.surveyNumbers}
	if mark != 0 {
		im.numbers.possible, im.numbers.stated = 1<<strings.IndexByte(".,", mark), true
	}
	im.dates = convention[int64]{possible: anyWay, flag: "--date-order dmy, mdy or ymd", survey: im.surveyDates}
	if o.DateOrder != "" {
		im.dates.possible, im.dates.stated = 1<<slices.Index(dateOrders, o.DateOrder), true
	}
	return nil
}

func (im *Importer) surveyNumbers(see func(meanings[reading.Decimal]) bool) {
	im.survey(func(cells []string, _ int) bool {
		return !slices.ContainsFunc(im.values, func(c valueColumn) bool {
			text, _ := cutUnit(cells[c.index])
			return !see(readNumber(text))
		})
	})
}

func (im *Importer) surveyDates(see func(meanings[int64]) bool) {
	im.survey(func(cells []string, _ int) bool {
		s, _ := im.stamp(cells)
		return see(s.dates)
	})
}

func (im *Importer) consult(catalog Catalog) error {
	sites, err := catalog.Sites()
	if err != nil {
		return err
	}
	if len(sites) == 1 {
		im.onlySite = sites[0].Name
	}
	for _, site := range sites {
		im.siteZones[im.spelling(site.Name)] = site.Timezone
		meters, err := catalog.Meters(site.Name)
		if err != nil {
			return err
		}
		for _, m := range meters {
			im.meters = append(im.meters, im.spelling(m.Name))
			quantities, err := catalog.Quantities(site.Name, m.Name)
			if err != nil {
				return err
			}
			for _, q := range quantities {
				im.custom[q.Name] = q
			}
		}
	}
	return nil
}

// input is a file that can be read from the top more than once.
type input struct {
	at          io.ReaderAt
	start, size int64
	temp        *os.File
}

func newInput(r io.Reader) (*input, error) {
	if file, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	}); ok {
		start, err := file.Seek(0, io.SeekCurrent)
		if end, endErr := file.Seek(0, io.SeekEnd); err == nil && endErr == nil && end > start {
			return &input{at: file, start: start, size: end - start}, nil
		}
	}
	temp, err := os.CreateTemp("", "meterhost-import-")
	if err != nil {
		return nil, problem.New(problem.Storage, "cannot keep a copy of the input: %w", err).WithHint("import from a file instead of a pipe")
	}
	in := &input{at: temp, temp: temp}
	if in.size, err = io.Copy(temp, r); err != nil {
		return nil, problem.New(problem.Storage, "cannot read the input: %w", errors.Join(err, in.close()))
	}
	return in, nil
}

func (in *input) open() *io.SectionReader { return io.NewSectionReader(in.at, in.start, in.size) }

func (in *input) close() error {
	if in.temp == nil {
		return nil
	}
	temp := in.temp
	in.temp = nil
	return errors.Join(temp.Close(), os.Remove(temp.Name()))
}
