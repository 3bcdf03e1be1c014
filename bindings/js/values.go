package js

import (
	"regexp"

	"github.com/dop251/goja"
)

// Given reports whether a value is neither undefined nor null.
func Given(value goja.Value) bool {
	return value != nil && !goja.IsUndefined(value) && !goja.IsNull(value)
}

// IsArray reports whether a value is an array.
func IsArray(value goja.Value) bool {
	object, ok := value.(*goja.Object)
	return ok && object.ClassName() == "Array"
}

// PlainObject returns a value as an object, unless it is none or is an array, a
// date, a function or the like.
func PlainObject(value goja.Value) (*goja.Object, bool) {
	object, ok := value.(*goja.Object)
	return object, ok && object.ClassName() == "Object"
}

var identifier = regexp.MustCompile(`^[A-Za-z_$][\w$]*$`)

// IsIdentifier reports whether a name can be written without quotes.
func IsIdentifier(name string) bool { return identifier.MatchString(name) }
