package csvfile

import (
	"bytes"
	"strings"
	"testing"
	"time"
)

func written(t Table, f Format) string {
	var out bytes.Buffer
	if err := WriteTable(&out, t, f); err != nil {
		return err.Error()
	}
	return out.String()
}

func TestFormats(t *testing.T) {
	at := time.Date(2026, 10, 25, 2, 30, 0, 50e6, time.FixedZone("", 3600))
	table := Table{[]string{"time", "=name", "amount"}, [][]Cell{
		{{Time: at}, {Text: "-1+cmd|x"}, {Number: "-1.5"}},
		{{}, {Text: `a "b"`}, {Number: "1e-7"}},
		{{Time: at.Truncate(time.Second).UTC()}},
	}}
	no := false
	for want, f := range map[string]Format{
		"time,'=name,amount\n2026-10-25T02:30:00.050+01:00,\"'-1+cmd|x\",-1.5\n" +
			",\"a \"\"b\"\"\",0.0000001\n2026-10-25T01:30:00Z,,\n": {},
		"\ufefftime;amount\r\n2026-10-25 02:30:00;-1,5\r\n;0,0000001\r\n2026-10-25 01:30:00;\r\n": {
			Preset: "excel-comma", Columns: []string{"time", "amount"},
		},
		"Betrag,Tag\n\"-1,5\",\"25.10.2026, 02\"\n\"0,0000001\",\n,\"25.10.2026, 01\"\n": {
			Preset: "excel-comma", BOM: &no, CRLF: &no, Delimiter: ",", DateFormat: "DD.MM.YYYY, HH",
			Columns: []string{"amount=Betrag", "time=Tag"},
		},
		"time\n1792891800\n\"\"\n1792891800\n": {DateFormat: "unix", Columns: []string{"time"}},

		`unknown column "amout": did you mean "amount"?`:            {Columns: []string{"amout"}},
		`unknown preset "exel": did you mean "excel"?`:              {Preset: "exel"},
		`unknown delimiter "x"`:                                     {Delimiter: "x"},
		`two columns are named "time"`:                              {Columns: []string{"time", "amount=time"}},
		`the date format "%Y-%m" cannot be read`:                    {DateFormat: "%Y-%m"},
		`the date format "YYYY-mm-DD" has minutes but no hours: th`: {DateFormat: "YYYY-mm-DD"},
		"these rows cannot be laid out wide":                        {Layout: "wide"},
	} {
		if got := written(table, f); !strings.HasPrefix(got, want) {
			t.Errorf("\n got %q\nwant %q", got, want)
		}
	}
	got := written(Table{[]string{"n"}, [][]Cell{{{Number: "=1+1"}}}}, Format{})
	if got != `row 1, column n: "=1+1" is not a number` {
		t.Errorf("got %q", got)
	}
}

func TestFormulasStayText(t *testing.T) {
	for text, want := range map[string]string{
		"=1": "'=1", "+1": "'+1", "-1": "'-1", "@a": "'@a", "\t=1": "\"'\t=1\"", " =1": "' =1", "＝1": "'＝1",
		"'=1": "''=1", "'s": "'s", "a=1": "a=1", "a;=1": `"a;=1"`,
	} {
		if got := string(appendText(nil, text)); got != want || unguard(strings.Trim(got, `"`)) != text {
			t.Errorf("%q is written as %q, want %q", text, got, want)
		}
	}
}

func TestWideTableSumsSplitPeriods(t *testing.T) {
	row := func(meter, quantity, consumption, quality string) []Cell {
		return []Cell{
			{Text: meter}, {Text: quantity}, {Number: "7"}, {Number: consumption}, {Text: "kWh"}, {Text: quality},
		}
	}
	columns := []string{"meter", "quantity", "start_value", "consumption", "unit", "quality"}
	got := written(Table{columns, [][]Cell{
		row("a", "in", "0.1", "partial"), row("a", "in", "0.2", "measured"), row("a", "out", "0", "measured"),
		row("b", "in", "", "missing"), row("b", "in", "5", "measured"),
	}}, Format{Layout: "wide"})
	const want = "meter,in (kWh),in_quality,out (kWh),out_quality\na,0.3,partial,0,measured\nb,,missing,,\n"
	if got != want {
		t.Errorf("got %q", got)
	}
}
