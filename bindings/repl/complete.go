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

var (
	openString = regexp.MustCompile(`^(?:[^"']|"[^"]*"|'[^']*')*["']([^"']*)$`)
	path       = regexp.MustCompile(`((?:meter\("[^"]+"\)|[\w$]+)(?:\.[\w$]+)*\.)?([\w$]*)$`)
	subject    = regexp.MustCompile(`(?:(meter\("[^"]+"\)|[\w$]+)\.read\(|watch\(\s*([\w$]+)\s*,)[^()]*$`)
	meterCall  = regexp.MustCompile(`^meter\("([^"]+)"\)`)

	wantsModel = regexp.MustCompile(`model\s*:\s*.$`)
	wantsMeter = regexp.MustCompile(`((meter|watch|inspect)\(\s*|(meters?\s*:|readAll\()\s*(\[[^\]]*)?).$`)
)

// Complete returns the words that could end a line, and the part of the line that
// comes before them. It calls nothing in the script.
func (r *REPL) Complete(ctx context.Context, line string) (head string, words []string) {
	var start string
	_ = r.VM.Try(func() { // a getter may throw, and then there is nothing to offer
		if m := openString.FindStringSubmatch(line); m != nil {
			start = m[1]
			words = r.strings(ctx, strings.TrimSuffix(line, start))
			return
		}
		m := path.FindStringSubmatch(line)
		start = m[2]
		for object := r.lookUp(strings.TrimSuffix(m[1], ".")); object != nil && object.Prototype() != nil; object = object.Prototype() {
			words = append(words, object.GetOwnPropertyNames()...)
		}
	})
	words = slices.DeleteFunc(slices.Clone(words), func(word string) bool {
		return !strings.HasPrefix(word, start) || word == "toJSON" || word == "constructor" || word != "" && word[0] >= '0' && word[0] <= '9' && !openString.MatchString(line)
	})
	slices.Sort(words)
	return strings.TrimSuffix(line, start), slices.Compact(words)
}

// lookUp follows a path of names from the global object.
func (r *REPL) lookUp(path string) *goja.Object {
	object := r.VM.GlobalObject()
	if m := meterCall.FindStringSubmatch(path); m != nil {
		object, path = r.MeterNamed(m[1]), path[len(m[0]):]
	}
	for name := range strings.SplitSeq(path, ".") {
		if name != "" && object != nil {
			object, _ = object.Get(name).(*goja.Object)
		}
	}
	return object
}

// strings returns the models, meters or quantities, by what opens a string.
func (r *REPL) strings(ctx context.Context, before string) []string {
	switch {
	case wantsModel.MatchString(before):
		models, _ := api.ListModels.Call(ctx, r.Host, api.None{}) // with no host there is nothing to offer
		return models
	case wantsMeter.MatchString(before):
		return r.MeterNames()
	}
	if m := subject.FindStringSubmatch(before); m != nil {
		if meter := r.lookUp(m[1] + m[2]); meter != nil && r.IsMeter(meter) {
			names, _ := api.ListOffered.Call(ctx, r.Host, meter.Get("name").String()) // nor for a meter with no model
			return names
		}
	}
	return reading.Names()
}
