package js

import (
	"github.com/dop251/goja"
	"github.com/dop251/goja/parser"
)

// MaxDepth is how deeply calls may nest.
const MaxDepth = 2000

// Inside is the file name of our own JavaScript, which errors do not point at.
const Inside = "meterhost"

// New returns a runtime with a bounded stack, in which no text can make the
// parser open a file as its source map.
func New() *goja.Runtime {
	vm := goja.New()
	vm.SetMaxCallStackSize(MaxDepth)
	vm.SetParserOptions(parser.WithDisableSourceMaps)
	return vm
}
