package csvfile

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"meterhost/store/problem"
)

// Format says how to write CSV. The zero value is the standard form: UTF-8,
// commas, decimal points and times as in RFC 3339.
type Format struct {
	// Preset is "excel" or "excel-comma". Other options override it.
	Preset string `json:"preset,omitempty"`
	// Columns chooses and orders the columns. "meter=Zähler" renames one.
	Columns []string `json:"columns,omitempty"`
	// Delimiter is , ; | or a tab, or comma, semicolon, pipe or tab. The default is
	// a comma, or a semicolon with decimal commas.
	Delimiter string `json:"delimiter,omitempty"`
	// Decimal is . or , or point or comma.
	Decimal string `json:"decimal,omitempty"`
	// BOM starts the file with a byte-order mark, by which Excel knows UTF-8.
	BOM *bool `json:"bom,omitempty"`
	// CRLF ends lines as Windows does.
	CRLF *bool `json:"crlf,omitempty"`
	// DateFormat is rfc3339, unix, or a pattern of YYYY, MM, DD, HH, mm, ss, SSS
	// and Z, such as "DD.MM.YYYY HH:mm".
	DateFormat string `json:"dateFormat,omitempty"`
	// Layout is long, with a row for each quantity, or wide, with a column for each.
	Layout string `json:"layout,omitempty"`
}

const spreadsheetDates = "YYYY-MM-DD HH:mm:ss"

var (
	presets = map[string]Format{
		"excel":       {Decimal: ".", DateFormat: spreadsheetDates},
		"excel-comma": {Decimal: ",", DateFormat: spreadsheetDates},
	}
	delimiters = map[string]byte{
		",": ',', "comma": ',',
		";": ';', "semicolon": ';',
		"|": '|', "pipe": '|',
		"\t": '\t', `\t`: '\t', "tab": '\t',
	}
	decimals = map[string]byte{".": '.', ",": ',', "point": '.', "comma": ','}
)

// style is a Format, checked and ready to use.
type style struct {
	columns   []string
	delimiter byte
	decimal   byte
	bom       bool
	newline   string
	dates     dateFormat
	wide      bool
}

// Check refuses a format that no table could be written in.
func (f Format) Check() error {
	_, err := f.style()
	return err
}

func (f Format) style() (style, error) {
	preset, forExcel := presets[f.Preset]
	if !forExcel && f.Preset != "" {
		return style{}, problem.Unknown("preset", f.Preset, slices.Sorted(maps.Keys(presets)))
	}
	if f.Layout != "" && f.Layout != "long" && f.Layout != "wide" {
		return style{}, problem.Unknown("layout", f.Layout, []string{"long", "wide"})
	}
	decimal, err := parseDecimalMark(cmp.Or(f.Decimal, preset.Decimal, "."))
	if err != nil {
		return style{}, err
	}
	usualDelimiter := ","
	if decimal == ',' {
		usualDelimiter = ";"
	}
	delimiter, err := parseDelimiter(cmp.Or(f.Delimiter, usualDelimiter))
	if err != nil {
		return style{}, err
	}
	dates, err := parseDateFormat(cmp.Or(f.DateFormat, preset.DateFormat))
	if err != nil {
		return style{}, err
	}
	newline := "\n"
	if valueOr(f.CRLF, forExcel) {
		newline = "\r\n"
	}
	return style{
		columns:   f.Columns,
		delimiter: delimiter,
		decimal:   decimal,
		bom:       valueOr(f.BOM, forExcel),
		newline:   newline,
		dates:     dates,
		wide:      f.Layout == "wide",
	}, nil
}

func valueOr(option *bool, byDefault bool) bool {
	if option == nil {
		return byDefault
	}
	return *option
}

// parseDelimiter returns 0 for no name.
func parseDelimiter(name string) (byte, error) {
	c, ok := delimiters[name]
	if !ok && name != "" {
		return 0, problem.Unknown("delimiter", name, []string{"comma", "semicolon", "tab", "pipe"})
	}
	return c, nil
}

// parseDecimalMark returns 0 for no name.
func parseDecimalMark(name string) (byte, error) {
	c, ok := decimals[name]
	if !ok && name != "" {
		return 0, problem.Unknown("decimal mark", name, []string{"point", "comma"})
	}
	return c, nil
}

// choose returns which of the available columns to write, and their headers.
func (s style) choose(available []string) (picks []int, headers []string, err error) {
	specs := s.columns
	if len(specs) == 0 {
		specs = available
	}
	for _, spec := range specs {
		name := spec
		var header string
		var renamed bool
		if !slices.Contains(available, spec) { // a column's own name may hold a =
			name, header, renamed = strings.Cut(spec, "=")
			name = strings.TrimSpace(name)
		}
		i := findColumn(available, name)
		if i < 0 {
			return nil, nil, problem.Unknown("column", name, available)
		}
		if !renamed {
			header = available[i]
		}
		if slices.Contains(headers, header) {
			return nil, nil, problem.Invalidf("two columns are named %q", header).
				WithHint("rename one, as in %s=other", name)
		}
		picks = append(picks, i)
		headers = append(headers, header)
	}
	return picks, headers, nil
}

// findColumn returns a column's index, or -1. A quantity's column in a wide table may be
// named without its unit.
func findColumn(available []string, name string) int {
	if i := slices.Index(available, name); i >= 0 {
		return i
	}
	return slices.IndexFunc(available, func(column string) bool { return strings.HasPrefix(column, name+" (") })
}
