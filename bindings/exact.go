package bindings

import (
	"math"
	"math/big"
	"strconv"

	"github.com/dop251/goja"

	"meterhost/store/problem"
)

// Scripts see numbers, which hold about 16 digits. Where a value has more, its
// object keeps them under a symbol, for as long as the script leaves the number as
// it is. The symbol is enumerable, so that {...row} copies it.
var digitsKey = goja.NewSymbol("digits")

type digits struct{ byName map[string]string }

func digitsOf(object *goja.Object) *digits {
	if v := object.GetSymbol(digitsKey); v != nil {
		d, _ := v.Export().(*digits)
		return d
	}
	return nil
}

func plain(f float64) string { return strconv.FormatFloat(f+0, 'f', -1, 64) }

// setNumber sets a property to a decimal number, or to null if there is none.
func (r *Runtime) setNumber(object *goja.Object, name, text string) {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		r.Check(object.Set(name, goja.Null()))
		return
	}
	r.Check(object.Set(name, f))
	if len(text) <= 15 || plain(f) == text {
		return
	}
	if digitsOf(object) == nil {
		r.Check(object.SetSymbol(digitsKey, &digits{map[string]string{}}))
	}
	digitsOf(object).byName[name] = text
}

// number returns the digits of a property's value, if that is a number or a BigInt.
func (r *Runtime) number(object *goja.Object, name string, value goja.Value) (string, bool) {
	if goja.IsBigInt(value) {
		return value.String(), true
	}
	if !goja.IsNumber(value) {
		return "", false
	}
	f := value.ToFloat()
	if math.IsNaN(f) || math.IsInf(f, 0) {
		r.Check(problem.Invalidf("%s is %s", name, value).WithHint("was it computed from a value that is absent?"))
	}
	if d := digitsOf(object); d != nil {
		if kept, err := strconv.ParseFloat(d.byName[name], 64); err == nil && kept == f {
			return d.byName[name], true
		}
	}
	return plain(f), true
}

// amount multiplies in decimals and rounds half away from zero, as an invoice does.
func (r *Runtime) amount(c call) goja.Value {
	r.AtMost(c, 3, "amount(consumption, price, decimals)")
	if goja.IsNull(c.Argument(0)) {
		return goja.Null() // a missing consumption costs nothing that is known, not 0
	}
	var quantity, price float64
	decimals := uint8(2)
	r.Required("the consumption", c.Argument(0), &quantity)
	r.Required("the price", c.Argument(1), &price)
	r.Optional("decimals", c.Argument(2), &decimals)
	a, _ := new(big.Rat).SetString(plain(quantity)) // they are finite
	b, _ := new(big.Rat).SetString(plain(price))
	f, _ := strconv.ParseFloat(a.Mul(a, b).FloatString(int(decimals)), 64)
	return r.VM.ToValue(f + 0)
}
