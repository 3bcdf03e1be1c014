package billing_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/reading"
)

var now = time.Date(2026, 12, 15, 12, 0, 0, 0, time.UTC)

// setting is what a store holds besides readings.
type setting struct {
	Sites       []reading.Site
	Meters      []reading.Meter
	Corrections []reading.Correction
	Import      csvfile.ImportOptions
}

// request asks for CSV, or for the explanation or JSON of each row.
type request struct {
	billing.Query
	Format csvfile.Format
	JSON   bool
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func decode[T any](t *testing.T, text string) (v T) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	check(t, decoder.Decode(&v))
	return v
}

func (c setting) store(t *testing.T, readings string) *store.Store {
	s, err := store.Open(t.TempDir(), store.Options{NoSync: true})
	check(t, err)
	t.Cleanup(func() { s.Close() })
	for i, site := range c.Sites {
		for k := range c.Meters {
			c.Meters[k].Site = c.Sites[0].Name
		}
		if i > 0 {
			c.Meters = nil
		}
		check(t, s.Declare(site, c.Meters))
	}
	im, err := csvfile.NewImporter(strings.NewReader(readings), c.Import, s)
	check(t, err)
	defer im.Close()
	_, err = s.Import(t.Context(), im.Next)
	check(t, err)
	for _, correction := range c.Corrections {
		correction.Site = c.Sites[0].Name
		_, err := s.Correct(correction)
		check(t, err)
	}
	return s
}

func (r request) answer(t *testing.T, s *store.Store) string {
	layout, err := billing.Describe(s, r.Query, now)
	if err != nil {
		return "error: " + err.Error() + "\n"
	}
	var table, text strings.Builder
	w, err := csvfile.NewBillWriter(&table, r.Format, layout)
	check(t, err)
	err = billing.Run(t.Context(), s, r.Query, now, func(row billing.Row) error {
		if r.JSON {
			line, err := json.Marshal(row)
			check(t, err)
			check(t, json.NewEncoder(&text).Encode(decode[billing.Row](t, string(line))))
		} else if r.Explain {
			text.WriteString(row.Explanation())
		}
		return w.Write(row)
	})
	check(t, w.Flush())
	if text.Len() == 0 {
		text.WriteString(table.String())
	}
	if err != nil {
		fmt.Fprintf(&text, "error: %s\n", err)
	}
	return text.String()
}

// TestRegressions runs each archive: a setting, readings, and then files that are
// named by a request and hold its answer.
func TestRegressions(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txtar")
	if len(paths) == 0 {
		t.Fatal("no archives")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			archive, err := txtar.ParseFile(path)
			check(t, err)
			s := decode[setting](t, string(archive.Files[0].Data)).store(t, string(archive.Files[1].Data))
			for _, f := range archive.Files[2:] {
				if got := decode[request](t, f.Name).answer(t, s); got != string(f.Data) {
					t.Errorf("%s gives\n%swant\n%s", f.Name, got, f.Data)
				}
			}
		})
	}
}

// TestWorkedExamples runs the examples in the manual. Each is a comment with its
// setting and request, a block of readings and a block with the answer.
func TestWorkedExamples(t *testing.T) {
	page, err := os.ReadFile("../../docs/billing.md")
	check(t, err)
	examples := regexp.MustCompile("(?s)<!-- example (\\{[^\n]*\\}) (\\{[^\n]*\\}) -->\n" +
		"```csv\n(.*?)```.*?```\\w+\n(.*?)```")
	answers := ""
	for _, m := range examples.FindAllStringSubmatch(strings.ReplaceAll(string(page), "\r", ""), -1) {
		c, r := decode[setting](t, m[1]), decode[request](t, m[2])
		c.Sites = []reading.Site{{Name: "harbour-street", Timezone: "UTC"}}
		c.Import = csvfile.ImportOptions{Meter: "flat-1"}
		header, _, _ := strings.Cut(m[4], "\n")
		r.Period = "2026-10"
		if !r.Explain {
			r.Format.Columns = strings.Split(header, ",")
		}
		if got := r.answer(t, c.store(t, m[3])); got != m[4] {
			t.Errorf("the manual says\n%sbut the answer is\n%s", m[4], got)
		}
		answers += m[4]
	}
	for _, quality := range []string{"measured", "estimated", "partial", "suspect", "missing"} {
		if !strings.Contains(answers, ","+quality+",") {
			t.Errorf("the manual has no example of %s", quality)
		}
	}
}

// A new meter counts for a while and then reads 0 for months, as it did at first.
func TestZerosLongAfterAFallAreNoConsumption(t *testing.T) {
	for _, c := range []struct {
		idleDays, countingDays int
		want                   string
	}{{0, 0, "0,measured"}, {1, 5, ",missing"}, {100, 80, ",missing"}, {240, 15, ",missing"}} {
		readings := []string{"time,energy_import"}
		for i := range 310 * 96 {
			value := max(i-c.idleDays*96, 0)
			if value > c.countingDays*96 {
				value = 0
			}
			at := time.Date(2026, 1, 1, 0, 15*i, 0, 0, time.UTC)
			readings = append(readings, fmt.Sprintf("%s,%d", at.Format(time.RFC3339), value))
		}
		s := setting{
			Sites:  []reading.Site{{Name: "s", Timezone: "UTC"}},
			Import: csvfile.ImportOptions{Meter: "m"},
		}.store(t, strings.Join(readings, "\n"))
		r := request{Format: csvfile.Format{Columns: []string{"consumption", "quality"}}}
		r.Period = "2026-10"
		if got := r.answer(t, s); got != "consumption,quality\n"+c.want+"\n" {
			t.Errorf("%+v gives\n%s", c, got)
		}
	}
}
