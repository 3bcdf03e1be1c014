package store

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"meterhost/store/internal/pagefile"
	"meterhost/store/reading"
)

var fixtureDir = flag.String("fixture", "", "write a data folder of the current format there")

// TestWriteFixture makes the folder for a new format. The folders under testdata
// are never written again: they stand for users' data.
func TestWriteFixture(t *testing.T) {
	if *fixtureDir == "" {
		t.Skip("-fixture is not set")
	}
	writeFixture(t, *fixtureDir)
}

func writeFixture(t *testing.T, dir string) {
	s := openIn(t, dir, Options{Now: func() time.Time { return epoch.Add(time.Hour) }})
	meter := reading.Meter{
		Name:       "main",
		Model:      "emu-professional",
		Tags:       map[string]string{"tenant": "Café"},
		Multiplier: reading.FromInt(40, 0),
	}
	check(t, s.Declare(reading.Site{Name: "s", Timezone: "Europe/Berlin"}, []reading.Meter{meter}))
	must(s.Import(background, source(counting("long", 0, 2000)...)))
	for minute, numbers := range [][3]string{
		{"9007199254741.153", "226.85123", "-1e-30"},
		{"9007199254741.2", "0", "18446744073709551615"},
		{"9007199254742", "-231.00458", "0.5"},
	} {
		r := at("main", minute, value(energy, numbers[0]), value(voltage, numbers[1]), value(power, numbers[2]))
		r.Serial = "A1"
		add(t, s, r)
	}
	compactAll(t, s)
	_, cursor := drain(t, s, nil, 100)
	check(t, s.Put("cursors", "broker", cursor))
	check(t, s.Put("state", "count", []byte("7")))
	late := at("main", 3, value(power, "12.5"), value(energy, "0.001"))
	late.Serial = "B2"
	add(t, s, late, at("long", -1, value(energy, "-1")))
	must(s.Correct(reading.Correction{Kind: reading.Exclusion, Site: "s", From: epoch, To: epoch.Add(time.Minute)}))
	must(s.Correct(reading.Correction{
		Kind: reading.Exchange, Site: "s", Meter: "main", From: late.Time, Reason: "due", NewSerial: "B2",
	}))
	check(t, s.Withdraw(1))
	check(t, s.Close())
}

// recordsOf lists every record of a data folder, with its trailer.
func recordsOf(t *testing.T, dir string) (list []string) {
	file := must(os.Open(filepath.Join(dir, FileName)))
	defer file.Close()
	add := func(r pagefile.Record) { list = append(list, fmt.Sprintf("%s %x %x", r.Bucket, r.Key, r.Value)) }
	must(pagefile.Read(file)).Walk(background, add, func(err error) { t.Error(err) })
	return list
}

func TestTheSameCallsStillWriteFormat1ByteForByte(t *testing.T) {
	dir := t.TempDir()
	writeFixture(t, dir)
	wantLines(t, recordsOf(t, dir), recordsOf(t, filepath.Join("testdata", "format1"))...)
}

func TestFormat1(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "format1"))))
	r := verified(t, dir)
	if r.Format != 1 || r.Meters != 2 || r.Readings != 2005 || r.Values != 4012 || r.Blocks != 3 {
		t.Errorf("report = %+v", r)
	}
	s := openIn(t, dir, Options{MustExist: true})
	for range 2 {
		wantLines(t, lines(scan(t, s, Query{Meters: []string{"main"}})),
			"s/main 01-01T00:00:00 #A1 energy_import=9007199254741.153 voltage_l1=226.85123 "+
				"power=-0.000000000000000000000000000001",
			"s/main 01-01T00:01:00 #A1 energy_import=9007199254741.2 voltage_l1=0 power=18446744073709551615",
			"s/main 01-01T00:02:00 #A1 energy_import=9007199254742 voltage_l1=-231.00458 power=0.5",
			"s/main 01-01T00:03:00 #B2 power=12.5 energy_import=0.001")
		long := lines(scan(t, s, Query{Meters: []string{"long"}}))
		wantLines(t, []string{long[0], long[2000]},
			"s/long 12-31T23:59:00 energy_import=-1",
			"s/long 01-02T09:19:00 energy_import=1999 voltage_l1=238.6")
		wantLines(t, long[1:], lines(counting("long", 0, 2000))...)
		cursor, _, err := s.Get("cursors", "broker")
		check(t, err)
		fed, _ := drain(t, s, cursor, 10)
		wantLines(t, lines(fed),
			"s/long 12-31T23:59:00 energy_import=-1",
			"s/main 01-01T00:03:00 #B2 power=12.5 energy_import=0.001")
		compactAll(t, s)
	}
	wantJSON(t, must(s.Sites()), `[{"name":"s","timezone":"Europe/Berlin"}]`)
	wantJSON(t, must(s.Meters("s")), `[{"site":"s","name":"long"},`+
		`{"site":"s","name":"main","model":"emu-professional","tags":{"tenant":"Café"},"multiplier":40}]`)
	wantJSON(t, must(s.Quantities("s", "long")), `[{"name":"energy_import","unit":"kWh","kind":"counter"},`+
		`{"name":"voltage_l1","unit":"V","kind":"gauge"}]`)
	wantJSON(t, must(s.Corrections("s")),
		`[{"id":2,"recorded":"2026-01-01T01:00:00Z","kind":"exchange","site":"s","meter":"main",`+
			`"from":"2026-01-01T00:03:00Z","reason":"due","newSerial":"B2"}]`)
	if got, _, _ := s.Get("state", "count"); string(got) != "7" {
		t.Errorf("the state is %q", got)
	}
}
