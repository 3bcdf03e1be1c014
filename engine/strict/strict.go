// Package strict reads the JSON that scripts and drivers hand over into Go
// values. It coerces nothing, and its errors speak of the user's names and not
// of Go's types.
package strict

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"

	"meterhost/store/problem"
)

// Decode fills the value that into points to. What names it in errors. Null
// leaves a field as it is.
func Decode(what string, data []byte, into any) error { return checker{}.decode(what, data, into) }

// DecodeSecret is Decode for data that may hold a secret anywhere. Its errors quote no value.
func DecodeSecret(what string, data []byte, into any) error {
	return checker{secret: true}.decode(what, data, into)
}

// checker compares values with the types that they are to fill.
type checker struct{ secret bool }

func (c checker) decode(what string, data []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		return problem.Invalidf("%s cannot be read: %w", what, err)
	}
	if err := c.check(what, value, reflect.TypeOf(into).Elem()); err != nil {
		return err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return problem.Invalidf("%s: %w", what, err)
	}
	return nil
}

var unmarshaler = reflect.TypeFor[json.Unmarshaler]()

func (c checker) check(what string, value any, t reflect.Type) error {
	if value == nil || t.Kind() == reflect.Interface {
		return nil
	}
	if reflect.PointerTo(t).Implements(unmarshaler) {
		data, _ := json.Marshal(value) // it came from JSON
		if err := json.Unmarshal(data, reflect.New(t).Interface()); err != nil {
			return problem.Invalidf("%s: %w", what, err)
		}
		return nil
	}
	want := ""
	switch t.Kind() {
	case reflect.Pointer:
		return c.check(what, value, t.Elem())
	case reflect.Struct, reflect.Map:
		if object, ok := value.(map[string]any); ok {
			return c.checkObject(what, object, t)
		}
		want = "an object"
	case reflect.Slice, reflect.Array:
		list, ok := value.([]any)
		if ok && (t.Kind() == reflect.Slice || len(list) == t.Len()) {
			return c.checkList(what, list, t.Elem())
		}
		if want = "a list"; t.Kind() == reflect.Array {
			want = fmt.Sprintf("a list of %d", t.Len())
		}
	default:
		want = checkScalar(value, t)
	}
	if want == "" {
		return nil
	}
	given := c.quote(what, value)
	err := problem.Invalidf("%s must be %s, not %s", what, want, given)
	if want == "text" && given == "a number" {
		return err.WithHint("put it in quotes")
	}
	return err
}

// checkScalar returns what the value should be, if it is not.
func checkScalar(value any, t reflect.Type) string {
	number, isNumber := value.(json.Number)
	_, isText := value.(string)
	_, isBool := value.(bool)
	n, err := number.Int64()
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String && !isText:
		return "text"
	case t.Kind() == reflect.Bool && !isBool:
		return "true or false"
	case zero.CanFloat() && !isNumber:
		return "a number"
	case zero.CanInt() && (err != nil || zero.OverflowInt(n)):
		return "a whole number"
	case zero.CanUint() && (err != nil || n < 0 || zero.OverflowUint(uint64(n))):
		return fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>max(64-t.Bits(), 11))
	}
	return ""
}

func (c checker) checkList(what string, list []any, element reflect.Type) error {
	for i, item := range list {
		what := fmt.Sprintf("%s[%d]", what, i)
		if item == nil && element.Kind() != reflect.Interface && element.Kind() != reflect.Pointer {
			return problem.Invalidf("%s is missing", what)
		}
		if err := c.check(what, item, element); err != nil {
			return err
		}
	}
	return nil
}

func (c checker) checkObject(what string, object map[string]any, t reflect.Type) error {
	fields := map[string]reflect.Type{}
	if t.Kind() == reflect.Struct {
		for _, f := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" {
				fields[name] = f.Type
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		field, known := fields[key]
		if t.Kind() == reflect.Map {
			field = t.Elem()
		} else if !known {
			return problem.Unknown("option", c.name(key), slices.Sorted(maps.Keys(fields)))
		}
		if err := c.check(c.name(key), object[key], field); err != nil {
			if t.Kind() == reflect.Map {
				return fmt.Errorf("%s: %w", what, err)
			}
			return err
		}
	}
	return nil
}
