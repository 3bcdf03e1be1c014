package csvfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"golang.org/x/text/unicode/norm"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Importer reads a file of readings, long or wide, a row at a time. It reads
// ahead only to settle what a row leaves open, such as the order of 01/02/2026.
type Importer struct {
	// Progress, if set, is called now and then, and at the end.
	Progress func(Progress)

	options ImportOptions
	file    *input
	section *io.SectionReader
	rows    *Rows
	count   int
	pending []reading.Reading
	line    int
	notes   []string

	columns [roles]int
	values  []valueColumn
	// overridden has the one name that an option replaces in a column.
	overridden [roles]string
	checked    map[string]bool
	spellings  map[string]string
	meters     []string

	onlySite  string
	siteZone  string
	siteZones map[string]string
	zones     map[string]*time.Location
	sites     map[string]bool
	custom    map[string]*reading.Quantity
	measures  map[[2]string]measure

	numbers      convention[reading.Decimal]
	dates        convention[int64]
	dateFormat   dateFormat
	lastTimeText string
	lastStamp    stamp
	passes       map[int]int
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
		options: options, siteZone: options.Timezone, checked: map[string]bool{}, spellings: map[string]string{},
		siteZones: map[string]string{}, zones: map[string]*time.Location{},
		sites: map[string]bool{}, custom: map[string]*reading.Quantity{}, measures: map[[2]string]measure{},
	}
	err := im.applyOptions()
	if err == nil && catalog != nil {
		err = im.consult(catalog)
	}
	if err == nil {
		im.file, err = newInput(r)
	}
	if err != nil {
		return nil, err
	}
	im.section = im.file.open()
	if im.rows, err = im.openRows(im.section); err == nil {
		err = atLine(im.rows.HeaderLine, im.readHeader(im.rows.Titles))
	}
	if err != nil {
		_ = im.Close() // the first error says more
		return nil, err
	}
	return im, nil
}

func (im *Importer) openRows(r io.Reader) (*Rows, error) {
	return NewRows(r, RowOptions{
		Encoding: im.options.Encoding, Delimiter: im.options.Delimiter, IsHeader: im.isHeader,
		HeaderHint: "it needs a line such as time,meter,quantity,value; --columns time=ITS-NAME maps other names",
	})
}

// survey shows the rows from the top to see, until that returns false.
func (im *Importer) survey(see func(cells []string, line int) bool) {
	rows, err := im.openRows(im.file.open())
	for err == nil { // an error is reported when the import gets there
		var cells []string
		var line int
		if cells, line, err = rows.Next(); err == nil && !see(cells, line) {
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
		if im.Progress != nil && (errors.Is(err, io.EOF) || im.count%reportEvery == reportEvery-1) {
			read, _ := im.section.Seek(0, io.SeekCurrent) // asks only
			im.Progress(Progress{im.count, read, im.section.Size()})
		}
		if err == nil {
			im.count, im.line = im.count+1, line
			err = atLine(line, im.readRow(cells, line))
		}
		if err != nil {
			return reading.Reading{}, line, err
		}
	}
	r := im.pending[0]
	im.pending = im.pending[1:]
	return r, im.line, nil
}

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
		} else if v.Quantity == nil {
			continue
		}
		meter, err := im.name(cells, roleMeter, im.options.Meter, c.meter)
		if err != nil {
			return err
		}
		if n := len(im.pending); n == 0 || im.pending[n-1].Meter != meter {
			im.pending = append(im.pending, reading.Reading{Site: site, Meter: meter, Serial: im.cell(cells, roleSerial), Time: t})
		}
		r := &im.pending[len(im.pending)-1]
		if _, twice := r.Get(v.Quantity.Name); twice {
			return problem.Invalidf("two columns hold %s of %q", v.Quantity.Name, meter).WithHint("leave one out with --ignore")
		}
		r.Values, im.sites[site] = append(r.Values, v), true
	}
	return nil
}

// name returns the site, meter or quantity of a row. An option replaces what the
// file says, unless that would merge several into one.
func (im *Importer) name(cells []string, r role, option, fromHeader string) (string, error) {
	what, written := roleNames[r][0], im.spelling(im.cell(cells, r))
	if option != "" && written != "" {
		if im.overridden[r] = cmp.Or(im.overridden[r], written); im.overridden[r] != written {
			return "", problem.Invalidf("--%s would merge %q and %q", what, im.overridden[r], written).WithHint("leave it out")
		}
	}
	name := im.spelling(cmp.Or(fromHeader, option, written))
	if name == "" && r == roleSite {
		name = im.onlySite
	}
	if name == "" {
		return "", problem.Invalidf("the row names no %s", what).WithHint("fill it in, or give --%s", what)
	}
	if !im.checked[name] {
		if err := reading.CheckName(what, name); err != nil {
			return "", err
		}
		if r == roleMeter && im.meters != nil && !slices.Contains(im.meters, name) {
			if nearest, near := problem.Nearest(name, im.meters); near {
				im.note("%q is a new meter, not the known %q", name, nearest)
			}
		}
		im.checked[name] = true
	}
	return name, nil
}

// spelling returns the known name that differs only in how accents are encoded.
func (im *Importer) spelling(name string) string {
	composed := norm.NFC.String(name)
	if _, ok := im.spellings[composed]; !ok {
		im.spellings[composed] = name
	}
	return im.spellings[composed]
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
	if im.count == 0 {
		im.note("the file has no rows below its header")
	}
	if im.rows.Windows1252 > 0 {
		im.note("line %d is not UTF-8 and was read as Windows-1252 (--encoding names another)", im.rows.Windows1252)
	}
	return im.notes
}

// NewSites returns the sites read so far that the catalog lacks, each with the
// zone from the options.
func (im *Importer) NewSites() []reading.Site {
	var sites []reading.Site
	for _, name := range slices.Sorted(maps.Keys(im.sites)) {
		if _, known := im.siteZones[name]; !known {
			sites = append(sites, reading.Site{Name: name, Timezone: im.siteZone})
		}
	}
	return sites
}

// Close removes the temporary file, if there is one. It does not close the reader.
func (im *Importer) Close() error { return im.file.close() }
