package reading

import (
	"encoding/json"
	"math"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func mustParse(t *testing.T, text string) Decimal {
	t.Helper()
	d, err := ParseDecimal(text)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestParseAndPrint(t *testing.T) {
	for text, want := range map[string]string{
		"0": "0", "-0.000": "0", "+12.50": "12.5", ".5": "0.5", "5.": "5", "1e3": "1000", "-1.5E-7": "-0.00000015",
		"18446744073709551.615": "18446744073709551.615", "100000000000000000000000": "100000000000000000000000",
		"0.00000000000000000000000012": "0.00000000000000000000000012",
	} {
		if got := mustParse(t, text).String(); got != want {
			t.Errorf("%s prints as %s", text, got)
		}
	}
	for _, text := range []string{
		"", "-", ".", "1,5", "1.2.3", "NaN", "1e", "1e999", "0x10", " 1", "--1", "18446744073709551.616",
	} {
		if d, err := ParseDecimal(text); err == nil {
			t.Errorf("%q is taken for %s", text, d)
		}
	}
}

func TestFloatsBecomeTheirShortestDecimal(t *testing.T) {
	if d, _ := FromFloat32(226.85); d.String() != "226.85" {
		t.Error(d)
	}
	for _, f := range []float64{math.NaN(), math.Inf(1), math.Inf(-1)} {
		_, ok32 := FromFloat32(float32(f))
		if _, ok64 := FromFloat64(f); ok32 || ok64 {
			t.Errorf("%v has a decimal", f)
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 300_000 {
		f := math.Float32frombits(random.Uint32())
		switch i % 3 {
		case 1:
			f = float32(random.IntN(10_000_000)) / float32(math.Pow10(random.IntN(7)))
		case 2:
			f = float32(math.Pow(10, 14*random.Float64()-5))
		}
		if d, ok := FromFloat32(f); ok && f != 0 && d.String() != strconv.FormatFloat(float64(f), 'f', -1, 32) {
			t.Fatalf("%v becomes %s", f, d)
		}
		wide := math.Float64frombits(random.Uint64())
		if d, ok := FromFloat64(wide); ok && i%100 == 0 && d.Float64() != wide {
			t.Fatalf("%v comes back as %v", wide, d.Float64())
		}
	}
}

func TestArithmeticAgreesWithBigRat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() (Decimal, *big.Rat) {
		d := NewDecimal(random.Uint64()>>random.IntN(64), random.IntN(13)-9, random.IntN(2) == 0)
		r, _ := new(big.Rat).SetString(d.String())
		return d, r
	}
	for range 20_000 {
		a, x := draw()
		b, y := draw()
		if nearest, _ := x.Float64(); a.Cmp(b) != x.Cmp(y) || a.Float64() != nearest {
			t.Fatalf("%s and %s compare or convert wrongly", a, b)
		}
		for got, exact := range map[Decimal]*big.Rat{
			a.Add(b): new(big.Rat).Add(x, y),
			a.Sub(b): new(big.Rat).Sub(x, y),
			a.Mul(b): new(big.Rat).Mul(x, y),
		} {
			text := exact.FloatString(20)
			significant := strings.Trim(strings.ReplaceAll(text, ".", ""), "-0")
			if len(significant) > 19 {
				continue // it is rounded
			}
			if want := mustParse(t, text); got != want {
				t.Fatalf("%s and %s give %s, want %s", a, b, got, want)
			}
		}
	}
	if got := mustParse(t, "10000000000").Add(mustParse(t, "0.123456785001")).String(); got != "10000000000.12345679" {
		t.Errorf("a long sum is rounded to %s", got)
	}
}

func TestJSONKeepsEveryDigit(t *testing.T) {
	var v struct{ N Decimal }
	if err := json.Unmarshal([]byte(`{"N":9007199254741.153}`), &v); err != nil {
		t.Fatal(err)
	}
	if text, _ := json.Marshal(v); string(text) != `{"N":9007199254741.153}` {
		t.Error(string(text))
	}
}
