package csvfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Importer reads a file of readings, long or wide, a row at a time. It reads
// ahead only to settle what a row leaves open, such as the order of 01/02/2026.
type Importer struct {
	// Progress, if set, is called now and then, and at the end.
	Progress func(Progress)

	options ImportOptions
	notes   []string

	// The file, and how far it has been read.
	file     *input
	section  *io.SectionReader
	rows     *Rows
	rowCount int
	line     int
	pending  []reading.Reading // those of that line that Next has yet to return

	// What the header says.
	columns [roles]int // by role, or -1
	values  []valueColumn

	// Names.
	overridden   [roles]string // the one name that an option replaces in a column
	checkedNames map[string]bool
	spellings    map[string]string // the first that was seen, by its composed form
	knownMeters  []string
	onlySite     string // the store's site, if it has just one
	sitesRead    map[string]bool

	// Values.
	numbers          convention[reading.Decimal]
	customQuantities map[string]*reading.Quantity // those outside the vocabulary
	conversions      map[writtenQuantity]conversion

	// Times.
	dates         convention[int64]
	dateFormat    dateFormat
	newSiteZone   string                    // the option as it was given; a header may change the one in options
	siteZones     map[string]string         // the store's sites, with the names of their zones
	zones         map[string]*time.Location // by site, for times without an offset
	lastTimeText  string
	lastTimestamp timestamp
	passes        map[int]int // by line: 0 in the first pass of a repeated hour, 1 in the second
}

// Progress says how far an import has come.
type Progress struct {
	Rows  int   `json:"rows"`
	Bytes int64 `json:"bytes"`
	Total int64 `json:"total"`
}

// NewImporter reads the header. Catalog is consulted here only, and may be nil.
// Input that cannot seek is first copied to a temporary file, which Close removes.
func NewImporter(r io.Reader, options ImportOptions, catalog Catalog) (*Importer, error) {
	im := &Importer{
		options:          options,
		checkedNames:     map[string]bool{},
		spellings:        map[string]string{},
		sitesRead:        map[string]bool{},
		customQuantities: map[string]*reading.Quantity{},
		conversions:      map[writtenQuantity]conversion{},
		newSiteZone:      options.Timezone,
		siteZones:        map[string]string{},
		zones:            map[string]*time.Location{},
	}
	if err := im.applyOptions(); err != nil {
		return nil, err
	}
	if catalog != nil {
		if err := im.loadCatalog(catalog); err != nil {
			return nil, err
		}
	}
	file, err := newInput(r)
	if err != nil {
		return nil, err
	}
	im.file = file
	if err := im.start(); err != nil {
		_ = im.Close() // the first error says more
		return nil, err
	}
	return im, nil
}

// start reads the file up to its first row.
func (im *Importer) start() error {
	im.section = im.file.open()
	rows, err := im.openRows(im.section)
	if err != nil {
		return err
	}
	im.rows = rows
	return atLine(rows.HeaderLine, im.readHeader(rows.Titles))
}

func (im *Importer) openRows(r io.Reader) (*Rows, error) {
	return NewRows(r, RowOptions{
		Encoding:   im.options.Encoding,
		Delimiter:  im.options.Delimiter,
		IsHeader:   im.isHeader,
		HeaderHint: "it needs a line such as time,meter,quantity,value; --columns time=ITS-NAME maps other names",
	})
}

// scan shows the rows from the top to see, until that returns false. It just stops at an
// error, which is reported when the import gets there.
func (im *Importer) scan(see func(cells []string, line int) bool) {
	rows, err := im.openRows(im.file.open())
	if err != nil {
		return
	}
	for {
		cells, line, err := rows.Next()
		if err != nil || !see(cells, line) {
			return
		}
	}
}

// Next returns the next reading and its line, and io.EOF after the last. It is
// what the store's Import takes.
func (im *Importer) Next() (reading.Reading, int, error) {
	const reportEvery = 20_000
	for len(im.pending) == 0 {
		cells, line, err := im.rows.Next()
		if errors.Is(err, io.EOF) || (im.rowCount+1)%reportEvery == 0 {
			im.reportProgress()
		}
		if err != nil {
			return reading.Reading{}, line, err
		}
		im.rowCount++
		im.line = line
		if err := im.readRow(cells, line); err != nil {
			return reading.Reading{}, line, atLine(line, err)
		}
	}
	r := im.pending[0]
	im.pending = im.pending[1:]
	return r, im.line, nil
}

func (im *Importer) reportProgress() {
	if im.Progress == nil {
		return
	}
	read, _ := im.section.Seek(0, io.SeekCurrent) // asks only
	im.Progress(Progress{Rows: im.rowCount, Bytes: read, Total: im.section.Size()})
}

// readRow adds a row's readings to the pending ones.
func (im *Importer) readRow(cells []string, line int) error {
	site, err := im.name(cells, roleSite, im.options.Site, "")
	if err != nil {
		return err
	}
	t, err := im.time(cells, site, line)
	if err != nil {
		return err
	}
	for _, c := range im.values {
		v, err := im.value(cells, c, line)
		if err != nil {
			return err
		}
		if v.Quantity == nil {
			continue
		}
		meter, err := im.name(cells, roleMeter, im.options.Meter, c.meter)
		if err != nil {
			return err
		}
		if n := len(im.pending); n == 0 || im.pending[n-1].Meter != meter {
			serial := im.cell(cells, roleSerial)
			im.pending = append(im.pending, reading.Reading{Site: site, Meter: meter, Serial: serial, Time: t})
		}
		r := &im.pending[len(im.pending)-1]
		if _, twice := r.Get(v.Quantity.Name); twice {
			return problem.Invalidf("two columns hold %s of %q", v.Quantity.Name, meter).
				WithHint("leave one out with --ignore")
		}
		r.Values = append(r.Values, v)
		im.sitesRead[site] = true
	}
	return nil
}

func atLine(line int, err error) error {
	if err == nil {
		return nil
	}
	e := problem.From(err)
	e.Message = fmt.Sprintf("line %d: %s", line, e.Message)
	return e
}

func (im *Importer) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(im.notes, note) {
		im.notes = append(im.notes, note)
	}
}

// Notes tells the user what has been assumed or left out so far.
func (im *Importer) Notes() []string {
	if im.rowCount == 0 {
		im.note("the file has no rows below its header")
	}
	if im.rows.Windows1252 > 0 {
		im.note("line %d is not UTF-8 and was read as Windows-1252 (--encoding names another)", im.rows.Windows1252)
	}
	return im.notes
}

// Close removes the temporary file, if there is one. It does not close the reader.
func (im *Importer) Close() error { return im.file.close() }
