package repl

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/reading"
)

// These match the end of a line.
var (
	// openString has the text after a quote that is not closed.
	openString = regexp.MustCompile(`^(?:[^"']|"[^"]*"|'[^']*')*["']([^"']*)$`)
	// memberPath has the parts of `a.b.c` or `meter("a").c` before and after the last dot.
	memberPath = regexp.MustCompile(`((?:meter\("[^"]+"\)|[\w$]+)(?:\.[\w$]+)*\.)?([\w$]*)$`)
	// meterBeingRead has the m of `m.read(…` in its first group, or that of `watch(m, …` in its second.
	meterBeingRead = regexp.MustCompile(`(?:(meter\("[^"]+"\)|[\w$]+)\.read\(|watch\(\s*([\w$]+)\s*,)[^()]*$`)

	// In these the last character is the opening quote.
	wantsModel = regexp.MustCompile(`model\s*:\s*.$`)
	wantsMeter = regexp.MustCompile(`((meter|watch|inspect)\(\s*|(meters?\s*:|readAll\()\s*(\[[^\]]*)?).$`)
)

var meterCall = regexp.MustCompile(`^meter\("([^"]+)"\)`)

// Complete returns the words that could end a line, and the part of the line that
// comes before them. It calls none of the script's functions.
func (r *REPL) Complete(ctx context.Context, line string) (head string, words []string) {
	var typed string
	var candidates []string
	_ = r.vm.Try(func() { // a getter may throw, and then there is nothing to offer
		if match := openString.FindStringSubmatch(line); match != nil {
			typed = match[1]
			candidates = r.stringsAfter(ctx, strings.TrimSuffix(line, typed))
			return
		}
		match := memberPath.FindStringSubmatch(line)
		typed = match[2]
		candidates = memberNames(r.lookUp(strings.TrimSuffix(match[1], ".")))
	})
	for _, word := range candidates {
		if strings.HasPrefix(word, typed) && word != "toJSON" && word != "constructor" {
			words = append(words, word)
		}
	}
	slices.Sort(words)
	return strings.TrimSuffix(line, typed), slices.Compact(words)
}

// memberNames lists what can follow an object and a dot. It leaves out what every object
// inherits, and the indices of an array.
func memberNames(object *goja.Object) []string {
	var names []string
	for object != nil && object.Prototype() != nil {
		names = append(names, object.GetOwnPropertyNames()...)
		object = object.Prototype()
	}
	return slices.DeleteFunc(names, startsWithDigit)
}

func startsWithDigit(name string) bool { return name != "" && '0' <= name[0] && name[0] <= '9' }

// lookUp follows a path of names from the global object. It returns nil if that leads to no object.
func (r *REPL) lookUp(path string) *goja.Object {
	object := r.vm.GlobalObject()
	if match := meterCall.FindStringSubmatch(path); match != nil {
		object = r.runtime.MeterNamed(match[1])
		path = strings.TrimPrefix(path, match[0])
	}
	for name := range strings.SplitSeq(path, ".") {
		if name != "" && object != nil {
			object, _ = object.Get(name).(*goja.Object)
		}
	}
	return object
}

// stringsAfter returns models, meters or quantities, by the text that opens a string.
// Where the host cannot tell, as for a meter with no model, there is nothing to offer.
func (r *REPL) stringsAfter(ctx context.Context, before string) []string {
	if wantsModel.MatchString(before) {
		models, _ := api.ListModels.Call(ctx, r.config.Host, api.None{})
		return models
	}
	if wantsMeter.MatchString(before) {
		return r.runtime.MeterNames()
	}
	if match := meterBeingRead.FindStringSubmatch(before); match != nil {
		meter := r.lookUp(match[1] + match[2])
		if meter != nil && r.runtime.IsMeter(meter) {
			quantities, _ := api.ListOffered.Call(ctx, r.config.Host, meter.Get("name").String())
			return quantities
		}
	}
	return reading.Names()
}
