package decode

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"meterhost/engine/testkit"
	"meterhost/store/reading"
)

func TestLiteralBytes(t *testing.T) {
	herholdt := func(order Order) Coding { return Coding{Type: types["pair"], Base: 1e9, Order: order} }
	for _, c := range []struct {
		coding      Coding
		bytes, want string
	}{
		// Herholdt's 226.85 V and 187642.78 kWh in its four codings, and its other examples.
		{Coding{Type: types["u32"]}, "00 22 9D 54", "2268500"},
		{Coding{Type: types["u32"], Order: BADC}, "22 00 54 9D", "2268500"},
		{Coding{Type: types["f32"]}, "43 62 D9 9A", "226.85"},
		{Coding{Type: types["f32"], Order: DCBA}, "9A D9 62 43", "226.85"},
		{herholdt(ABCD), "00 00 00 01 34 3D 3A 18", "1876427800"},
		{herholdt(BADC), "00 00 01 00 3D 34 18 3A", "1876427800"},
		{Coding{Type: types["f32"]}, "48 37 3E B2", "187642.78"},
		{Coding{Type: types["f32"], Order: DCBA}, "B2 3E 37 48", "187642.78"},
		{herholdt(ABCD), "00 00 30 38 00 0B AE 5C", "12344000765532"},
		{Coding{Type: types["u16"], Order: BADC}, "00 4B", "19200"},
		// Finder's.
		{Coding{Type: types["u32"]}, "00 03 55 71", "218481"},
		{Coding{Type: types["f32"]}, "45 AA CC 00", "5465.5"},
		{Coding{Type: types["s16"], SignBit: true}, "80 20", "-32"},
		// EMU's.
		{Coding{Type: types["s64"]}, "00 00 00 12 34 56 78 90", "78187493520"},

		{Coding{Type: types["pair"], Base: 1e6, LowFirst: true}, "00 0F 42 3F 00 00 00 02", "2999999"},
		{Coding{Type: types["s16"]}, "FF E0", "-32"},
		{Coding{Type: types["s32"], Order: CDAB}, "FF FE FF FF", "-2"},
		{Coding{Type: types["s48"]}, "FF FF FF FF FF FE", "-2"},
		{Coding{Type: types["s48"], SignBit: true}, "80 00 00 00 00 02", "-2"},
		{Coding{Type: types["u48"], Order: CDAB}, "00 03 00 02 00 01", "4295098371"},
		{Coding{Type: types["u64"]}, "FF FF FF FF FF FF FF FF", "18446744073709551615"},
		{Coding{Type: types["s64"]}, "80 00 00 00 00 00 00 00", "-9223372036854775808"},
		{Coding{Type: types["f64"], Order: DCBA}, "9A 99 99 99 99 99 B9 3F", "0.1"},
		{Coding{Type: types["f32"]}, "7F 7F FF FF", "340282350000000000000000000000000000000"}, // the largest
		{Coding{Type: types["u16"], Mask: 0x0F0}, "00 B0", "11"},
	} {
		data := testkit.Hex(t, c.bytes)
		d, result := c.coding.Decode(data)
		if result != Present || d.String() != c.want {
			t.Errorf("%s is %s (%d), want %s", c.bytes, d, result, c.want)
		}
		if again := make([]byte, len(data)); !c.coding.Encode(again, d) || string(again) != string(data) {
			t.Errorf("%s is encoded as % X", c.want, again)
		}
	}
}

func TestWhatIsNoNumber(t *testing.T) {
	s32 := Coding{Type: types["s32"], Absent: []Marker{types["s32"].Smallest(), {0x7FFF0000, 0xFFFF0000}}}
	for _, c := range []struct {
		coding Coding
		bytes  string
		want   Result
	}{
		{s32, "80 00 00 00", Absent}, {s32, "7F FF 12 34", Absent},
		{s32, "00 00 00 00", Present}, {s32, "80 00 00 01", Present},
		{Coding{Type: types["f32"]}, "7F C0 00 00", Absent}, {Coding{Type: types["f32"]}, "FF 80 00 00", Absent},
		{Coding{Type: types["pair"], Base: 1e9}, "00 00 00 00 3B 9A CA 00", Invalid},
	} {
		if _, got := c.coding.Decode(testkit.Hex(t, c.bytes)); got != c.want {
			t.Errorf("%s gives %d, want %d", c.bytes, got, c.want)
		}
	}
}

func TestAny(t *testing.T) {
	for call, want := range map[string]string{
		"41 32 20 7A|text|":           "A2 z", // Herholdt's example
		"00 41 00 37 00 00|text|":     "A7",
		"37 41 00 20|text|BADC":       "A7",
		"6A 18 A5 00|time|":           "2026-05-28 20:26:40 +0000 UTC",
		"7F C0 00 00|float32|":        "<nil>",
		"00 01|u32|":                  "u32 takes 2 registers, not 1",
		"00 01|u17|":                  `unknown type "u17"`,
		"00 01 00 02|u32|middle-high": `unknown order "middle-high"`,
	} {
		args := strings.Split(call, "|")
		value, err := Any(testkit.Hex(t, args[0]), args[1], args[2])
		if err != nil {
			value = err
		}
		if got := fmt.Sprint(value); got != want && (err == nil || !strings.HasPrefix(got, want)) {
			t.Errorf("%s gives %s", call, got)
		}
	}
}

func TestWhatDoesNotFitIsRefused(t *testing.T) {
	signBit := Coding{Type: types["s16"], SignBit: true}
	if signBit.Encode(make([]byte, 2), reading.FromInt(-32768, 0)) {
		t.Error("-32768 fits in a sign and 15 bits")
	}
	for _, c := range [][2]string{
		{"65536", "u16"}, {"-1", "u16"}, {"32768", "s16"}, {"-32769", "s16"}, {"1.5", "s32"}, {"1", "pair"},
		{"3.5e38", "f32"}, {"-1e39", "f32"}, {"1e309", "f64"},
	} {
		d, _ := reading.ParseDecimal(c[0])
		if data, err := Registers(d, c[1], ""); err == nil {
			t.Errorf("%s fits %s as % X", c[0], c[1], data)
		}
	}
}

func TestABitFieldLeavesTheOtherBits(t *testing.T) {
	c := Coding{Type: types["u16"], Mask: 0x0F0}
	data := testkit.Hex(t, "12 34")
	if !c.Encode(data, reading.FromInt(11, 0)) || c.Encode(data, reading.FromInt(16, 0)) {
		t.Error("four bits should hold 11, and not 16")
	}
	if string(data) != "\x12\xB4" {
		t.Errorf("got % X", data)
	}
}

var anyOrder = rapid.SampledFrom([]Order{ABCD, BADC, CDAB, DCBA})

func TestNumbersRoundTrip(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		for name, typ := range types {
			c := Coding{
				Type:     typ,
				Order:    anyOrder.Draw(t, "order"),
				SignBit:  rapid.Bool().Draw(t, "signBit"),
				Base:     1e6,
				LowFirst: rapid.Bool().Draw(t, "lowFirst"),
			}
			var want reading.Decimal
			switch {
			case name == "f32":
				want, _ = reading.FromFloat32(rapid.Float32Range(-math.MaxFloat32, math.MaxFloat32).Draw(t, name))
			case name == "f64":
				want, _ = reading.FromFloat64(rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64).Draw(t, name))
			case typ.Pair:
				want = reading.NewDecimal(rapid.Uint64Max(1<<32*1e6-1).Draw(t, name), 0, false)
			default:
				negative := typ.Signed && rapid.Bool().Draw(t, "negative")
				want = reading.NewDecimal(rapid.Uint64Max(typ.Largest().Bits).Draw(t, name), 0, negative)
			}
			data := make([]byte, 2*typ.Words)
			fits := c.Encode(data, want)
			if got, result := c.Decode(data); !fits || result != Present || got != want {
				t.Fatalf("%+v: %s comes back as %s", c, want, got)
			}
		}
	})
}

func TestTextRoundTrips(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[!-~]{0,12}`).Draw(t, "text")
		order := anyOrder.Draw(t, "order")
		data := []byte("earlier text")
		PutText(data, text, order)
		if Text(data, order) != text {
			t.Fatalf("%q comes back as %q", text, Text(data, order))
		}
	})
}
