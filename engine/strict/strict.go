// Package strict reads the JSON that scripts and drivers hand over into Go
// values. It coerces nothing, and its errors speak of the user's names and not
// of Go's types. It knows nothing of what the values mean.
package strict

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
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

// check refuses a value that does not fit t.
func (c checker) check(what string, value any, t reflect.Type) error {
	if value == nil || t.Kind() == reflect.Interface {
		return nil
	}
	if reflect.PointerTo(t).Implements(unmarshaler) {
		return tryUnmarshal(what, value, t)
	}
	switch t.Kind() {
	case reflect.Pointer:
		return c.check(what, value, t.Elem())
	case reflect.Struct, reflect.Map:
		object, ok := value.(map[string]any)
		if !ok {
			return c.mismatch(what, "an object", value)
		}
		if t.Kind() == reflect.Map {
			return c.checkMap(what, object, t.Elem())
		}
		return c.checkStruct(object, t)
	case reflect.Slice:
		list, ok := value.([]any)
		if !ok {
			return c.mismatch(what, "a list", value)
		}
		return c.checkList(what, list, t.Elem())
	case reflect.Array:
		list, ok := value.([]any)
		if !ok || len(list) != t.Len() {
			return c.mismatch(what, fmt.Sprintf("a list of %d", t.Len()), value)
		}
		return c.checkList(what, list, t.Elem())
	}
	if want := checkScalar(value, t); want != "" {
		return c.mismatch(what, want, value)
	}
	return nil
}

// tryUnmarshal lets a type that reads its own JSON judge the value.
func tryUnmarshal(what string, value any, t reflect.Type) error {
	data, _ := json.Marshal(value) // it came from JSON
	if err := json.Unmarshal(data, reflect.New(t).Interface()); err != nil {
		return problem.Invalidf("%s: %w", what, err)
	}
	return nil
}

func (c checker) mismatch(what, want string, value any) error {
	given := c.quote(what, value)
	err := problem.Invalidf("%s must be %s, not %s", what, want, given)
	if want == "text" && given == "a number" {
		return err.WithHint("put it in quotes")
	}
	return err
}

// exactBits is the size of the whole numbers that JavaScript holds exactly.
const exactBits = 53

// checkScalar returns what the value should be, if it is not.
func checkScalar(value any, t reflect.Type) string {
	number, isNumber := value.(json.Number)
	_, isText := value.(string)
	_, isBool := value.(bool)
	n, err := number.Int64()
	zero := reflect.Zero(t)
	switch {
	case t.Kind() == reflect.String && !isText:
		return "text"
	case t.Kind() == reflect.Bool && !isBool:
		return "true or false"
	case zero.CanFloat() && !isNumber:
		return "a number"
	case zero.CanInt() && (err != nil || zero.OverflowInt(n)):
		return "a whole number"
	case zero.CanUint() && (err != nil || n < 0 || zero.OverflowUint(uint64(n))):
		largest := uint64(1)<<min(t.Bits(), exactBits) - 1
		return fmt.Sprintf("a whole number from 0 to %d", largest)
	}
	return ""
}

func (c checker) checkList(what string, list []any, element reflect.Type) error {
	mayBeNull := element.Kind() == reflect.Interface || element.Kind() == reflect.Pointer
	for i, item := range list {
		what := fmt.Sprintf("%s[%d]", what, i)
		if item == nil && !mayBeNull {
			return problem.Invalidf("%s is missing", what)
		}
		if err := c.check(what, item, element); err != nil {
			return err
		}
	}
	return nil
}

// checkMap goes through the keys in order, as checkStruct does, so that the same input
// always gives the same error.
func (c checker) checkMap(what string, object map[string]any, element reflect.Type) error {
	for _, key := range slices.Sorted(maps.Keys(object)) {
		if err := c.check(c.name(key), object[key], element); err != nil {
			return fmt.Errorf("%s: %w", what, err)
		}
	}
	return nil
}

func (c checker) checkStruct(object map[string]any, t reflect.Type) error {
	fields := map[string]reflect.Type{}
	for _, f := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name != "" && name != "-" {
			fields[name] = f.Type
		}
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		field, known := fields[key]
		if !known {
			return problem.Unknown("option", c.name(key), slices.Sorted(maps.Keys(fields)))
		}
		if err := c.check(c.name(key), object[key], field); err != nil {
			return err
		}
	}
	return nil
}
