package repl

import (
	"strings"
	"testing"
)

func TestCompletion(t *testing.T) {
	r := newRig(t)
	r.enter(`meter("1st floor", {}); var box = { list: [7], get broken() { throw 1 } }`)
	for _, c := range []struct{ head, typed, words string }{
		{`x = `, `exportB`, "exportBilling"},
		{`m.`, `writeC`, "writeCoil,writeCoils"},
		{`m.`, `to`, ""},
		{`meter("1st floor").`, `lat`, "latest"},
		{`box.`, ``, "broken,list"},
		{`box.list.`, `0`, ""},
		{`box.list.`, `flat`, "flat,flatMap"},
		{`box.broken.`, ``, ""},
		{`nothing.at.all.`, ``, ""},

		{`meter("a", { model: "`, `ac`, "acme"},
		{`meter('`, `1`, "1st floor"},
		{`billing({ meters: ["a", "`, ``, "1st floor,m"},
		{`m.read(["a", "`, `pow`, "power_of_m"},
		{`watch(m, "`, ``, "power_of_m"},
		{`meter("1st floor").read("`, ``, "power_of_1st floor"},
		{`box.read("`, `freq`, "frequency"},
	} {
		head, words := r.Complete(t.Context(), c.head+c.typed)
		if head != c.head || strings.Join(words, ",") != c.words {
			t.Errorf("%s%s gives %q and %q", c.head, c.typed, head, words)
		}
	}
}
