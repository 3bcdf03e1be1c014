package csvfile

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

// imported lists a file's values, or gives the error.
func imported(r io.Reader, options ImportOptions) string {
	im, err := NewImporter(r, options, nil)
	if err != nil {
		return err.Error()
	}
	defer im.Close()
	var values []string
	for {
		r, _, err := im.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(values, "; ")
		}
		if err != nil {
			return err.Error()
		}
		at := r.Time.UTC().Format("2006-01-02 15:04:05.999")
		for _, v := range r.Values {
			values = append(values, fmt.Sprintf("%s %s %s %s", at, r.Meter, v.Quantity.Name, v.Number))
		}
	}
}

func inUTF16(text string, little bool) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		if little {
			unit = unit<<8 | unit>>8
		}
		out = append(out, byte(unit>>8), byte(unit))
	}
	return string(out)
}

func TestImportTakesFilesAsTheyAreSaved(t *testing.T) {
	const (
		plain = "time,meter,quantity,value,unit\n2026-10-14 12:00,Küche,energy_import,1234.5,kWh\n"
		want  = "2026-10-14 10:00:00 Küche energy_import 1234.5"
	)
	for name, file := range map[string]string{
		"plain":           plain,
		"byte-order mark": "\ufeff" + plain,
		"UTF-16":          inUTF16("\ufeff"+plain, true),
		"UTF-16, bare":    inUTF16(plain, false),
		"Windows-1252":    strings.ReplaceAll(plain, "ü", "\xfc"),
		"CR":              strings.ReplaceAll(plain, "\n", "\r"),
		"tabs, CR LF":     strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(plain) + "\x1a",
		"sep line":        "sep=|\n" + strings.ReplaceAll(plain, ",", "|"),
		"title": "Readings \"2026\nDate:,2026-10-20\n\n" + plain +
			",,,,\n# end\ntime,meter,quantity,value,unit\n",
		"spaces": " TIME , Meter,Quantity,Value,Unit,,\n" +
			`2026-10-14 12:00 , "Küche" , Energy Import , "1,234.50" , KWH,,`,
		"German": "Datum;Uhrzeit;Zähler;energy_import [MWh];Bemerkung\n" +
			"14.10.26;12:00;Küche;1,2345;\"zwei\nZeilen\"\n",
		"Wh":           "timestamp;meter;quantity;value (Wh)\n1791972000;Küche;energy_import;1.234.500\n",
		"unit in cell": "date;meter;energy_import\n10/14/2026 12:00 PM;Küche;1 234,5 kWh\n",
	} {
		for _, r := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
			if got := imported(r, ImportOptions{Site: "s", Timezone: "Europe/Berlin"}); got != want {
				t.Errorf("%s: got %s", name, got)
			}
		}
	}
}

// column imports cells, which are parted by |, as the times or the values of a semicolon
// file. It returns what they became.
func column(title string, cells string, options ImportOptions) string {
	options.Site = "s"
	options.Meter = "m"
	options.Quantity = "power"
	options.Timezone = "Europe/Berlin"
	header := "value;time"
	rowStart := "\n7;"
	sameInEach := " m power 7"
	if title == "value" {
		header = "time;value"
		rowStart = "\n2026-01-01T00:00Z;"
		sameInEach = "2026-01-01 00:00:00 m power "
	}
	file := header + rowStart + strings.ReplaceAll(cells, "|", rowStart)
	return strings.ReplaceAll(imported(strings.NewReader(file), options), sameInEach, "")
}

// cellCase wants a result, or an error in which … stands for any text.
type cellCase struct {
	cells, want string
	options     ImportOptions
}

func checkCells(t *testing.T, title string, cases []cellCase) {
	t.Helper()
	for _, c := range cases {
		got := column(title, c.cells, c.options)
		start, end, wantsError := strings.Cut(c.want, "…")
		isThatError := wantsError && strings.HasPrefix(got, start) && strings.Contains(got, end)
		if got != c.want && !isThatError {
			t.Errorf("%s:\n got %s\nwant %s", c.cells, got, c.want)
		}
	}
}

func TestImportNumbers(t *testing.T) {
	checkCells(t, "value", []cellCase{
		{
			cells: "12,5|0,123|1234,567|1.234,5|1'234.5|1,23,456.7|−3|1.5E+3|n/a",
			want:  "12.5; 0.123; 1234.567; 1234.5; 1234.5; 123456.7; -3; 1500",
		},
		{cells: "18446744073709551,615", want: "18446744073709551.615"},
		{cells: "1.234|2,5", want: "1234; 2.5"},
		{cells: "1.234|2.5", want: "1.234; 2.5"},
		{cells: "5|1.234", want: `line 3: "1.234" is ambiguous…--decimal`},
		{cells: "1.234", options: ImportOptions{Decimal: "comma"}, want: "1234"},
		{cells: "1.5", options: ImportOptions{Decimal: "comma"}, want: `line 2: "1.5" does not agree…--decimal`},
		{cells: "1.234|2,5|3.5", want: `line 4: "3.5" is written unlike…"1.234" in line 2`},
		{cells: "1.2.3", want: `line 2: "1.2.3"…not a number`},
		{cells: "12 34", want: `line 2: "12 34"…not a number`},
		{cells: "2 kW|3 kWh", want: `line 3: power…cannot be converted`},
		{cells: "2 kW|3", want: `line 3: some values…--unit`},
	})
}

func TestImportTimes(t *testing.T) {
	checkCells(t, "time", []cellCase{
		{
			cells: "2026-01-02|02.01.2026|2 Jan 2026|Fri, January 2nd, 2026|02-Jan-26|20260102|2026/1/2|1.1.2026 24:00",
			want:  strings.Repeat("2026-01-01 23:00:00; ", 7) + "2026-01-01 23:00:00",
		},
		{
			cells: "2026-01-02T03:04:05.678-03:30|2026-01-02 03:04:05 -0330|20260102T030405Z|1767323045678",
			want:  "2026-01-02 06:34:05.678; 2026-01-02 06:34:05; 2026-01-02 03:04:05; 2026-01-02 03:04:05.678",
		},
		{cells: "3. März 2026 12:05 AM", want: "2026-03-02 23:05:00"},
		{cells: "01/02/2026 12:00|13/02/2026 12:00", want: "2026-02-01 11:00:00; 2026-02-13 11:00:00"},
		{cells: "01/02/26 12:00|01/13/26 12:00", want: "2026-01-02 11:00:00; 2026-01-13 11:00:00"},
		{cells: "01/01/2026|01/02/2026", want: `line 3: "01/02/2026" is ambiguous…--date-order`},
		{cells: "01/02/2026 12:00", options: ImportOptions{DateOrder: "mdy"}, want: "2026-01-02 11:00:00"},
		{cells: "26-10-25", want: `line 2: …--date-order`},
		{
			cells:   "12.30 2026.14.10",
			options: ImportOptions{DateFormat: "HH.mm YYYY.DD.MM"},
			want:    "2026-10-14 10:30:00",
		},
		{cells: "2026-02-30", want: `line 2: "2026-02-30" is not a date…`},
		{cells: "2026-03-29 02:30", want: `line 2: the clocks in Europe/Berlin never show…--timezone`},
		{cells: "2026-10-25 02:30", want: `line 2: "2026-10-25 02:30" comes twice…--repeated-hour`},
		{cells: "2026-10-25 02:30", options: ImportOptions{RepeatedHour: "second"}, want: "2026-10-25 01:30:00"},
		{cells: "2026-10-25 02:30 CEST", want: "2026-10-25 00:30:00"},
		{
			cells: "2026-10-25 02:00|2026-10-25 02:30|2026-10-25 02:00",
			want:  "2026-10-25 00:00:00; 2026-10-25 00:30:00; 2026-10-25 01:00:00",
		},
		{
			cells: "2026-10-25 03:00|2026-10-25 02:00|2026-10-25 02:00|2026-10-25 01:00",
			want:  "2026-10-25 02:00:00; 2026-10-25 01:00:00; 2026-10-25 00:00:00; 2026-10-24 23:00:00",
		},
	})
}

func TestImportShapes(t *testing.T) {
	const (
		header   = "date,meter,power\n"
		cyrillic = header + "2026-01-01,\xc6\xe8\xeb\xfc\xb8,1"
	)
	mapped := ImportOptions{
		Quantity: "energy_import", Unit: "Wh", Columns: []string{"time=Wann", "meter=wo", "value=Stand"},
	}
	for _, c := range []struct {
		file, want string
		options    ImportOptions
	}{
		{
			"date,a,b\n2026-01-01,1,2", "a energy_import 1; 2026-01-01 00:00:00 b energy_import 2",
			ImportOptions{Quantity: "energy_import"},
		},
		{"Wann,Wo,Stand,Wer\n2026-01-01,a,1500,x", "a energy_import 1.5", mapped},
		{"date,meter,water (m³),by\n2026-01-01,a,1.234,x", "a water 1.234", ImportOptions{Ignore: []string{"by"}}},
		{"date,meter,Stand\n2026-01-01,a,1", "a power 1", ImportOptions{Quantity: "power"}},
		{"date,meter,a,b\n2026-01-01,a,1,2", "does not say which column", ImportOptions{Quantity: "power"}},
		{cyrillic, "Жильё power 1", ImportOptions{Encoding: "cp1251"}},
		{cyrillic, "--encoding", ImportOptions{}},
		{header + "2026-01-01,Küche\xff,1", "line 2 is not UTF-8", ImportOptions{}},
		{header + "2026-01-01,\u00fc,1\n2026-01-02,u\u0308,2", "\u00fc power 2", ImportOptions{}},
		{"date,meter,energy_imprt\n2026-01-01,a,1", `did you mean "energy_import"?`, ImportOptions{}},
		{"date,meter,value\n2026-01-01,a,1", "line 1: no column names the quantity: give --quantity", ImportOptions{}},
		{"date,power\n2026-01-01,1", "line 1: no column names the meter", ImportOptions{}},
		{"date,meter,Zähler,power", `both "meter" and "Zähler" could hold the meter`, ImportOptions{}},
		{"date,meter,power,Power\n2026-01-01,a,1,2", `two columns hold power of "a"`, ImportOptions{}},
		{header + "2026-01-01,,1", "line 2: the row names no meter", ImportOptions{}},
		{header + "2026-01-01,a,1\n2026-01-01,b,1", `3: --meter would merge "a" and "b"`, ImportOptions{Meter: "c"}},
		{header + "\n2026-01-01,a,12,5", "line 3 has 4 cells", ImportOptions{}},
		{"date,meter,power,note\n2026-01-01,a,1,\"open\n2026-01-02,a,2,", "line 2 opens a quote", ImportOptions{}},
		{header + strings.Repeat("x", MaxRow+1), "line 2 is longer", ImportOptions{}},
		{"2026-01-01,a,1", "no header was found", ImportOptions{}},
		{"PK\x03\x04", "workbook", ImportOptions{}},
		{"", "the file is empty", ImportOptions{}},
		{header, "unknown date order", ImportOptions{DateOrder: "dym"}},
		{header, "unknown encoding", ImportOptions{Encoding: "morse"}},
	} {
		c.options.Site, c.options.Timezone = "s", "UTC"
		if got := imported(strings.NewReader(c.file), c.options); !strings.Contains(got, c.want) {
			t.Errorf("%.80q:\n got %s\nwant %s", c.file, got, c.want)
		}
	}
}

func TestImportReportsProgress(t *testing.T) {
	file := "time,site,meter,power\n" + strings.Repeat("1970-01-01T00:00:00Z,s,m,1\n", 30_000)
	im, err := NewImporter(strings.NewReader(file), ImportOptions{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	var reports []Progress
	im.Progress = func(p Progress) { reports = append(reports, p) }
	for err == nil {
		_, _, err = im.Next()
	}
	size := int64(len(file))
	if len(reports) != 2 || reports[0].Bytes >= size || reports[1] != (Progress{30_000, size, size}) {
		t.Errorf("got %v", reports)
	}
}

func FuzzImport(f *testing.F) {
	f.Add("sep=;\ndate;time;meter;power (kW)\n1. Okt 26;2:30 pm +01;\"a\"\"\";1.234,5\n")
	f.Add("time,meter,quantity,value,unit\n25/10/2026 02:30,a,water,1,m3\n25/10/2026 02:30,a,water,2,l")
	f.Fuzz(func(t *testing.T, file string) {
		options := ImportOptions{Site: "s", Timezone: "Europe/Berlin"}
		first := imported(strings.NewReader(file), options)
		again := imported(strings.NewReader(file), options)
		if first != again {
			t.Errorf("read as %q, then as %q", first, again)
		}
	})
}
