package js

import (
	"strings"
	"testing"
	"time"

	"github.com/dop251/goja"
)

func evaluate(vm *goja.Runtime, code string) (goja.Value, error) {
	value, err := vm.RunScript(Inside, code)
	return value, Explain(vm, ".", err)
}

func setGlobal(t *testing.T, b Bridge, name string, value any) {
	t.Helper()
	if err := b.VM.Set(name, value); err != nil {
		t.Fatal(err)
	}
}

// wantResult compares the JSON of what some code gives.
func wantResult(t *testing.T, b Bridge, code, want string) {
	t.Helper()
	value, err := evaluate(b.VM, code)
	if err != nil {
		t.Fatalf("%s: %v", code, err)
	}
	if text, err := b.Text(value); err != nil || string(text) != want {
		t.Errorf("%s gives %s, %v; want %s", code, text, err, want)
	}
}

func wantErrors(t *testing.T, b Bridge, wordsByCode map[string]string) {
	t.Helper()
	for code, words := range wordsByCode {
		if _, err := evaluate(b.VM, code); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s gives %v; want %s", code, err, words)
		}
	}
}

// bridgeWithEcho has a function echo(value), which takes its argument to Go and back.
func bridgeWithEcho(t *testing.T) Bridge {
	b := NewBridge(New())
	setGlobal(t, b, "echo", func(call goja.FunctionCall) goja.Value {
		var value any
		b.AtMost(call, 1, "echo(value)")
		b.Required("the value", call.Argument(0), &value)
		return b.Return(value)
	})
	return b
}

func TestPlainDataCrossesEvenIfAScriptReplacesJSON(t *testing.T) {
	wantResult(t, bridgeWithEcho(t),
		`JSON.stringify = JSON.parse = null; echo({ a: [1.5, null, 2n ** 64n], b: new Date(0) })`,
		`{"a":[1.5,null,"18446744073709551616"],"b":"1970-01-01T00:00:00.000Z"}`)
}

func TestWhatJSONWouldLoseIsRefused(t *testing.T) {
	wantErrors(t, bridgeWithEcho(t), map[string]string{
		`echo()`:                         "the value is missing",
		`echo(null)`:                     "the value is missing",
		`echo(1, 2)`:                     "too many arguments: write echo(value)",
		`echo(() => {})`:                 "the value cannot be a function",
		`echo({ price: NaN })`:           "price is NaN",
		`echo([1 / 0])`:                  "an argument is Infinity",
		`echo({ at: new Date("x") })`:    "at is Invalid Date",
		`echo({ tags: new Map() })`:      "tags is a Map or Set",
		`echo({ get a() { throw "b" }})`: "b",
	})
}

func TestDataMayBeNestedAThousandDeep(t *testing.T) {
	b := bridgeWithEcho(t)
	wantResult(t, b, `
		const nested = (depth) => (depth === 1 ? [] : [nested(depth - 1)]);
		echo([nested(999), nested(999)]).length`, "2")
	wantErrors(t, b, map[string]string{`echo(nested(1001))`: "nested"})
}

func TestAnErrorAboutASecretDoesNotQuoteIt(t *testing.T) {
	b := NewBridge(New())
	var pin int
	setGlobal(t, b, "open", func(value goja.Value) { b.Optional("the PIN", value, &pin) })
	setGlobal(t, b, "secret", func(value goja.Value) { b.Secret().Optional("the PIN", value, &pin) })
	if _, err := evaluate(b.VM, `secret(); secret("4711")`); err == nil || strings.Contains(err.Error(), "4711") {
		t.Error(err)
	}
	wantErrors(t, b, map[string]string{`open("4711")`: "4711"})
}

func TestADurationIsMillisecondsOrText(t *testing.T) {
	b := NewBridge(New())
	setGlobal(t, b, "wait", func(value goja.Value) string { return b.Duration("the time", value).String() })
	wantResult(t, b, `[wait(0), wait(1.5), wait("2m")]`, `["0s","1.5ms","2m0s"]`)
	wantErrors(t, b, map[string]string{
		`wait(-1)`:     "the time cannot be -1 milliseconds",
		`wait(1e13)`:   "the time cannot be",
		`wait("soon")`: "soon",
	})
}

func TestTheZeroTimeIsNull(t *testing.T) {
	b := NewBridge(New())
	setGlobal(t, b, "never", b.Date(time.Time{}))
	setGlobal(t, b, "once", b.Date(time.UnixMilli(1500)))
	wantResult(t, b, `[never, once.getTime()]`, "[null,1500]")
}

func TestRegistersAreDecodedAndEncoded(t *testing.T) {
	b := NewBridge(New())
	setGlobal(t, b, "decode", b.Decode)
	setGlobal(t, b, "encode", b.Encode)
	for code, want := range map[string]string{
		`decode([0x4362, 0xd99a], "f32")`:         "226.85",
		`decode([0x7fc0, 0], "f32")`:              "null",
		`decode([0xfffe, 0xffff], "s32", "CDAB")`: "-2",
		`decode([0x4869, 0x2100], "text")`:        `"Hi!"`,
		`encode(-2, "s32", "CDAB")`:               "[65534,65535]",
		`encode("Hi", "text", 2)`:                 "[18537,0]",
	} {
		wantResult(t, b, code, want)
	}
	wantErrors(t, b, map[string]string{`decode([1], "u17")`: "u17", `encode(65536, "u16")`: "65536"})
}

func TestKindsOfValues(t *testing.T) {
	for code, want := range map[string][3]bool{
		`undefined`:  {false, false, false},
		`null`:       {false, false, false},
		`0`:          {true, false, false},
		`[]`:         {true, true, false},
		`({})`:       {true, false, true},
		`new Date()`: {true, false, false},
	} {
		value, _ := evaluate(New(), code)
		_, isPlain := PlainObject(value)
		if got := [3]bool{Given(value), IsArray(value), isPlain}; got != want {
			t.Errorf("%s is given, an array, a plain object: %v", code, got)
		}
	}
	if !IsIdentifier("$flat_1") || IsIdentifier("flat-1") || IsIdentifier("1st") {
		t.Error("identifiers are misjudged")
	}
}
