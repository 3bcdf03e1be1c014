package bindings

import (
	"strings"
	"testing"

	"meterhost/engine/api"
)

func TestTheConsoleQuotesOnlyNestedText(t *testing.T) {
	newRig(t, nil).wantCall(`console.info("is", ["a"], 5)`, "log", `{"level":"info","text":"is [\"a\"] 5"}`)
}

func TestALongLineIsCutBetweenCharacters(t *testing.T) {
	var line string
	r := newRigWith(t, Config{Print: func(l api.LogLine) { line = l.Text }}, nil)
	r.mustRun(`console.log("a" + "é".repeat(2 ** 19))`)
	if line != "a"+strings.Repeat("é", 1<<19-1)+"…" || len(r.host.calls) > 0 {
		t.Errorf("the line has %d bytes, and the host got %d calls", len(line), len(r.host.calls))
	}
}

func TestValuesAreWrittenOnOneLine(t *testing.T) {
	r := newRig(t, nil)
	for code, want := range map[string]string{
		`[null, , 1n, () => {}]`:            "[null, undefined, 1, [function]]",
		`[/a/g, new TypeError("b")]`:        "[/a/g, TypeError: b]",
		`({ "flat-1": {}, b: [] })`:         `{ "flat-1": {}, b: [] }`,
		`[new Set([1]), new Map([[2, 3]])]`: "[[1], [[2, 3]]]",
		`var a = []; a.push(a); a`:          "[[[[[…]]]]]",
		`Array(203).fill(0)`:                "[" + strings.Repeat("0, ", 200) + "… 3 more]",
	} {
		r.wantValue(code, want)
	}
}

func TestACellHasPlainTextAndNoExponent(t *testing.T) {
	r := newRig(t, nil)
	object := r.mustRun(`({ text: "a", tiny: 1e-7, bad: NaN, none: null, deep: [[[1]]] })`).ToObject(r.VM)
	want := map[string]string{"text": "a", "tiny": "0.0000001", "bad": "NaN", "none": "", "deep": "[[[…]]]"}
	for key := range want {
		if got := r.PropertyText(object, key); got != want[key] {
			t.Errorf("%s is %q", key, got)
		}
	}
}

func TestSecretsFromTheEnvironmentAreHidden(t *testing.T) {
	t.Setenv("TEST_PLACE", "cellar")
	t.Setenv("TEST_PASSWORD", `a "b"&c`)
	t.Setenv("TEST_SHORT_KEY", "abc")
	t.Setenv("TEST_URL", "https://me:p%40ss-word@example.com/hooks/12345")
	t.Setenv("TEST_TOKEN", "0123456789abcdefghijklmnop")
	r := newRig(t, nil)
	for code, want := range map[string]string{
		`env("TEST_PLACE")`:                     `"cellar"`,
		`env("TEST_NOT_SET", "fallback")`:       `"fallback"`,
		`env("TEST_PASSWORD")`:                  `"[secret]"`,
		`env("TEST_SHORT_KEY")`:                 `"abc"`,
		`env("TEST_URL")`:                       `"https://me:[secret]@example.com[secret]"`,
		`env("TEST_TOKEN").slice(0, 20) + "…!"`: `"[secret]…!"`,
	} {
		r.wantValue(code, want)
	}
	r.wantCall(`console.log("p@ss-word", "a+%22b%22%26c")`, "log", `{"text":"[secret] [secret]"}`)
	r.wantError(`throw new Error("refused: " + env("TEST_PASSWORD"))`, "refused: [secret]")
}
