package csvfile

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/store"
	"meterhost/store/period"
	"meterhost/store/reading"
)

func openStore(t testing.TB) *store.Store {
	s, err := store.Open(t.TempDir(), store.Options{NoSync: true})
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func importInto(t testing.TB, s *store.Store, file string, options ImportOptions) store.ImportReport {
	t.Helper()
	im, err := NewImporter(strings.NewReader(file), options, s)
	check(t, err)
	defer im.Close()
	report, err := s.Import(t.Context(), im.Next)
	check(t, err)
	return report
}

func export(t testing.TB, s *store.Store, out io.Writer, f Format) {
	t.Helper()
	berlin, err := period.Zone("Europe/Berlin")
	check(t, err)
	meters, err := s.Meters("")
	check(t, err)
	var quantities []*reading.Quantity
	for _, m := range meters {
		own, err := s.Quantities(m.Site, m.Name)
		check(t, err)
		quantities = append(quantities, own...)
	}
	w, err := NewReadingWriter(out, f, map[string]*time.Location{"s": berlin}, quantities)
	check(t, err)
	check(t, s.Scan(t.Context(), store.Query{}, w.Write))
	check(t, w.Flush())
}

const awkwardReadings = `time,site,meter,quantity,value,unit,serial
2026-10-25T01:00:00.250+02:00,s,''=a,energy_import,9007199254741.153,kWh,00123
2026-10-25T01:00:00.250+02:00,s,''=a,power,-1.234,W,00123
2026-10-25T02:00:00+02:00,s,"'=b; ""x""",water_volume,1.234,m³,'-7
2026-10-25T02:00:00+01:00,s,"'=b; ""x""",water_volume,1234,m³,'-7
2026-10-02T03:00:00+02:00,s,Küche,cost,0.00000001,,
`

func TestExportImportExport(t *testing.T) {
	original := openStore(t)
	importInto(t, original, awkwardReadings, ImportOptions{})
	if again := importInto(t, original, awkwardReadings, ImportOptions{}); again != (store.ImportReport{Present: 5}) {
		t.Errorf("a second import gave %+v", again)
	}
	for i, f := range []Format{
		{},
		{Layout: "wide"},
		{Preset: "excel"},
		{Preset: "excel-comma", Layout: "wide"},
		{DateFormat: "unix", Delimiter: "tab"},
		{Decimal: "comma", Delimiter: "comma", DateFormat: "MM/DD/YYYY HH:mm:ss.SSS"},
		{Columns: []string{"meter=Wo", "site", "time=Wann", "value=Wie viel", "unit", "quantity"}},
	} {
		var first, second bytes.Buffer
		export(t, original, &first, f)
		if i == 0 && first.String() != awkwardReadings {
			t.Errorf("got\n%s", &first)
		}
		copied := openStore(t)
		importInto(t, copied, first.String(), ImportOptions{Timezone: "Europe/Berlin", Columns: f.Columns})
		export(t, copied, &second, f)
		if first.String() != second.String() {
			t.Errorf("%+v gave\n%s\nand then\n%s", f, &first, &second)
		}
	}
}

func TestImportTellsWhatItAssumed(t *testing.T) {
	s := openStore(t)
	importInto(t, s, "time,site,meter,power\n2026-01-01T00:00Z,s,flat-1,1", ImportOptions{})
	const file = "time,site,meter,quantity,value,unit,by\n" +
		"2026-01-02T00:00Z,s,flat-l,power,2,W,J\xfcrgen\n" +
		"2026-01-02T00:00Z,s,flat-1,power,n/a,W,\n" +
		"2026-01-02T00:00Z,annex,flat-1,water,3,l,\n"
	im, err := NewImporter(strings.NewReader(file), ImportOptions{Timezone: "Asia/Tokyo"}, s)
	check(t, err)
	defer im.Close()
	_, err = s.Import(t.Context(), im.Next)
	check(t, err)
	want := []string{
		`the column "by" was left out`,
		`"flat-l" is a new meter, not the known "flat-1"`,
		"cells without a value were left out",
		"water is a new quantity, taken for a counter (--kind says otherwise)",
		"line 2 is not UTF-8 and was read as Windows-1252 (--encoding names another)",
	}
	if got := im.Notes(); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := im.NewSites(); !slices.Equal(got, []reading.Site{{Name: "annex", Timezone: "Asia/Tokyo"}}) {
		t.Errorf("the new sites are %v", got)
	}
}

func TestWritingAReadingAllocatesNothing(t *testing.T) {
	power, _ := reading.Lookup("power")
	values := []reading.Value{{Quantity: power, Number: reading.FromInt(-15, -1)}}
	r := reading.Reading{Site: "s", Meter: "=m", Time: time.Unix(1e9, 0), Values: values}
	for _, f := range []Format{{}, {Preset: "excel-comma", Layout: "wide"}} {
		w, err := NewReadingWriter(io.Discard, f, nil, []*reading.Quantity{power})
		check(t, err)
		if n := testing.AllocsPerRun(10_000, func() { check(t, w.Write(r)) }); n != 0 {
			t.Errorf("%+v: %v allocations", f, n)
		}
	}
}

// BenchmarkReadings exports 10 meters' readings from the store. The baseline has
// encoding/csv write the same rows from strings in memory.
func BenchmarkReadings(b *testing.B) {
	for _, size := range []struct{ days, quantities int }{{10, 10}, {100, 10}, {100, 1}} {
		var file strings.Builder
		file.WriteString("time,site,meter,quantity,value,serial\n")
		names := strings.Fields(`energy_import energy_export power frequency
			voltage_l1 voltage_l2 voltage_l3 current_l1 current_l2 current_l3`)
		for i := range 10 * size.days * 96 {
			for q, name := range names[:size.quantities] {
				at := 1_767_225_600 + i/10*900
				fmt.Fprintf(&file, "%d,s,flat-%d,%s,%d.%02d,12345678\n", at, i%10, name, 200+i/(1+q*1000), i*37%100)
			}
		}
		s := openStore(b)
		importInto(b, s, file.String(), ImportOptions{})
		var out bytes.Buffer
		export(b, s, &out, Format{})
		rows, err := csv.NewReader(&out).ReadAll()
		check(b, err)
		name := fmt.Sprintf("days=%d/quantities=%d", size.days, size.quantities)
		b.Run(name+"/baseline", func(b *testing.B) {
			for b.Loop() {
				check(b, csv.NewWriter(io.Discard).WriteAll(rows))
			}
		})
		b.Run(name+"/export", func(b *testing.B) {
			for b.Loop() {
				export(b, s, io.Discard, Format{})
			}
		})
	}
}
