package codec

import (
	"encoding/hex"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"meterhost/store/reading"
)

func float(f float32) reading.Decimal {
	d, _ := reading.FromFloat32(f)
	return d
}

// generators each make the i-th number of a column of one character.
var generators = []func(r *rand.Rand, i int) reading.Decimal{
	func(*rand.Rand, int) reading.Decimal { return reading.Decimal{} },
	func(r *rand.Rand, i int) reading.Decimal {
		return reading.FromInt(9007199254741153+int64(i*250+r.IntN(9)), -3)
	},
	func(r *rand.Rand, _ int) reading.Decimal { return reading.FromInt(40*int64(r.IntN(900)-450), -2) },
	func(r *rand.Rand, _ int) reading.Decimal { return reading.FromInt(int64(r.Uint64())>>r.IntN(64), 0) },
	func(r *rand.Rand, _ int) reading.Decimal {
		return reading.FromInt([]int64{math.MinInt64, math.MaxInt64, 0}[r.IntN(3)], 0)
	},
	func(r *rand.Rand, _ int) reading.Decimal {
		return reading.NewDecimal(r.Uint64(), r.IntN(801)-400, r.IntN(2) == 0)
	},
	func(r *rand.Rand, _ int) reading.Decimal { return float(230 + r.Float32()) },
	func(r *rand.Rand, _ int) reading.Decimal {
		return float(float32(r.NormFloat64() * float64(r.IntN(3)))).Shift(3)
	},
	func(r *rand.Rand, _ int) reading.Decimal { return float(math.Float32frombits(r.Uint32())) },
}

func randomRows(r *rand.Rand) []Row {
	shapes := make([]*Shape, 1+r.IntN(4))
	for i := range shapes {
		shapes[i] = &Shape{Serial: []string{"", "ä1"}[r.IntN(2)]}
		for _, id := range r.Perm(len(generators))[:1+r.IntN(len(generators))] {
			shapes[i].IDs = append(shapes[i].IDs, uint32(id))
		}
	}
	rows := make([]Row, 1+r.IntN([]int{3, 200}[r.IntN(2)]))
	time := r.Int64N(1<<42) - 1<<41
	for i := range rows {
		time += 1 + r.Int64N(1<<r.IntN(30))
		rows[i] = Row{Time: time, Seq: r.Uint64() >> r.IntN(64), Shape: shapes[r.IntN(len(shapes))]}
		for _, id := range rows[i].Shape.IDs {
			rows[i].Numbers = append(rows[i].Numbers, generators[id](r, i))
		}
	}
	return rows
}

func wantRows(t *testing.T, got, all []Row, filter Filter) {
	t.Helper()
	if len(got) != len(all) {
		t.Fatalf("%d rows, want %d", len(got), len(all))
	}
	for i, row := range all {
		want := Row{Time: row.Time, Seq: row.Seq, Shape: &Shape{Serial: row.Shape.Serial}}
		for at, id := range row.Shape.IDs {
			if filter == nil || filter(id) {
				want.Shape.IDs = append(want.Shape.IDs, id)
				want.Numbers = append(want.Numbers, row.Numbers[at])
			}
		}
		sameValues := got[i].Shape.equal(want.Shape) && slices.Equal(got[i].Numbers, want.Numbers)
		if Compare(got[i], want) != 0 || !sameValues {
			t.Fatalf("row %d is %v, want %v", i, got[i], want)
		}
	}
}

func TestRoundTrips(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var e Encoder
	var d Decoder
	for range 400 {
		rows := randomRows(r)
		for _, filter := range []Filter{nil, None, func(id uint32) bool { return id%3 == 1 }} {
			d.Reset(filter)
			if err := d.Block(e.Block(nil, "s", "m", rows)); err != nil {
				t.Fatal(err)
			}
			wantRows(t, d.Rows, rows, filter)

			d.Reset(filter)
			for _, row := range rows {
				var values []reading.Value
				for _, n := range row.Numbers {
					values = append(values, reading.Value{Number: n})
				}
				data := AppendRow(nil, row.Time, row.Shape.Serial, row.Shape.IDs, values)
				if err := d.Row(data, row.Seq); err != nil {
					t.Fatal(err)
				}
			}
			wantRows(t, d.Rows, rows, filter)
		}
	}
}

func TestJournalRowBytes(t *testing.T) {
	values := []reading.Value{{Number: reading.FromInt(2301, -1)}, {Number: reading.FromInt(-5, 20)}}
	want := "d00f" + // 1000, zigzagged
		"05" + "0141" + "020701" + // the shape: serial "A", 2 ids from 7 on
		"91fd08" + // exponent -1, 2 bytes, 2301
		"f82805" // negative, exponent 20, 5
	if got := hex.EncodeToString(AppendRow(nil, 1000, "A", []uint32{7, 8}, values)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOneColumnAndTheOwnerOfABlock(t *testing.T) {
	one := reading.FromInt(1, 0)
	two := reading.FromInt(2, 0)
	three := reading.FromInt(3, 0)
	block := new(Encoder).Block(nil, "harbour", "main", []Row{
		{Time: 1, Seq: 1, Shape: &Shape{IDs: []uint32{7, 4}}, Numbers: []reading.Decimal{one, two}},
		{Time: 2, Seq: 2, Shape: &Shape{IDs: []uint32{7}}, Numbers: []reading.Decimal{three}},
	})
	if site, meter := Owner(block); site != "harbour" || meter != "main" {
		t.Errorf("the owner is %s/%s", site, meter)
	}
	var d Decoder
	for id, want := range map[uint32][]reading.Decimal{7: {one, three}, 4: {two}, 5: nil} {
		if got, err := d.Column(block, id); err != nil || !slices.Equal(got, want) {
			t.Errorf("column %d is %v (%v), want %v", id, got, err, want)
		}
	}
	for size := range len(block) {
		if _, err := d.Column(block[:size], 7); !errors.Is(err, ErrMalformed) {
			t.Errorf("%d of %d bytes gave %v", size, len(block), err)
		}
	}
}

// A float on which the two differ is still stored exactly, only less tightly.
func TestShortestAgreesWithStrconv(t *testing.T) {
	for bits := math.Float32bits(1e-9); bits < math.Float32bits(4e18); bits += 2503 {
		want := float(math.Float32frombits(bits))
		if got, ok := floatOf(want, 0); !ok || got != bits {
			t.Fatalf("%v is not recognised as the float32 %#x", want, bits)
		}
	}
}

func TestColumnSizes(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for name, c := range map[string]struct {
		generator int
		mostBits  float64
	}{
		"a constant":                     {0, 0.3},
		"a counter, noise of 4 bits":     {1, 5},
		"900 steps of 40":                {2, 11},
		"65,536 float32s":                {6, 17.5},
		"shifted float32s, a third zero": {7, 29},
	} {
		column := make([]reading.Decimal, 1000)
		for i := range column {
			column[i] = generators[c.generator](r, i)
		}
		if bits := float64(8*len(new(Encoder).appendNumbers(nil, column))) / 1000; bits > c.mostBits {
			t.Errorf("%s takes %.1f bits a value, want at most %.1f", name, bits, c.mostBits)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	r := rand.New(rand.NewPCG(3, 3))
	for range 8 {
		rows := randomRows(r)
		block := new(Encoder).Block(nil, "s", "m", rows[:min(len(rows), 6)])
		f.Add(block)
		f.Add(block[:len(block)/2])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var d Decoder
		if d.Block(data) == nil {
			for _, row := range d.Rows {
				if len(row.Numbers) != len(row.Shape.IDs) {
					t.Fatalf("%d numbers for %d quantities", len(row.Numbers), len(row.Shape.IDs))
				}
			}
		}
		_ = d.Row(data, 1) // it must not panic
	})
}
