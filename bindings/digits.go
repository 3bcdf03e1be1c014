package bindings

import (
	"math"
	"strconv"

	"github.com/dop251/goja"

	"meterhost/store/problem"
)

// Scripts see numbers, which hold about 16 digits. Where a value has more, its
// object keeps them under a symbol, for as long as the script leaves the number as
// it is. The symbol is enumerable, so that {...row} copies it.
var digitsKey = goja.NewSymbol("digits")

// safeDigits is how many decimal digits a float64 always keeps.
const safeDigits = 15

// keptDigits has the full text of an object's numbers, by the name of the property.
type keptDigits struct{ byName map[string]string }

// digitsOf returns nil for an object whose numbers need no more digits.
func digitsOf(object *goja.Object) *keptDigits {
	value := object.GetSymbol(digitsKey)
	if value == nil {
		return nil
	}
	kept, _ := value.Export().(*keptDigits)
	return kept
}

// setNumber sets a property to a decimal number, or to null if the text has none.
func (r *Runtime) setNumber(object *goja.Object, name, text string) {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		r.set(object, name, goja.Null())
		return
	}
	r.set(object, name, f)
	if len(text) <= safeDigits || decimalText(f) == text {
		return
	}
	if digitsOf(object) == nil {
		r.Check(object.SetSymbol(digitsKey, &keptDigits{byName: map[string]string{}}))
	}
	digitsOf(object).byName[name] = text
}

// numberText returns all the digits of a property's value, if that is a number or a BigInt.
func (r *Runtime) numberText(object *goja.Object, name string, value goja.Value) (string, bool) {
	if goja.IsBigInt(value) {
		return value.String(), true
	}
	if !goja.IsNumber(value) {
		return "", false
	}
	f := value.ToFloat()
	if math.IsNaN(f) || math.IsInf(f, 0) {
		r.Throw(problem.Invalidf("%s is %s", name, value).WithHint("was it computed from a value that is absent?"))
	}
	if kept := digitsOf(object); kept != nil {
		text := kept.byName[name]
		if original, err := strconv.ParseFloat(text, 64); err == nil && original == f {
			return text, true
		}
	}
	return decimalText(f), true
}

// decimalText writes a number with no exponent.
func decimalText(f float64) string {
	return strconv.FormatFloat(withoutMinusZero(f), 'f', -1, 64)
}

func withoutMinusZero(f float64) float64 {
	if f == 0 {
		return 0
	}
	return f
}
