package driver

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/testkit"
)

// An image is a meter's registers as literal bytes, written from its documents
// and never by the simulator, with what a reading of them must give. Each is a
// section of testdata/images/MODEL.txtar, with these lines:
//
//	bus URL                    the default is rtu://port
//	option NAME=VALUE
//	limit N                    longer reads are refused
//	mirror                     functions 03 and 04 give the same
//	zeros holding FIRST LAST   registers that read 0 unless given
//	holding ADDRESS HEX        likewise input, and coils with a register for each
//	holding ADDRESS HEX = QUANTITY VALUE
//	alone holding ADDRESS HEX  what exactly this read gives, and no other
//	want QUANTITY VALUE        the reading has the wanted values and no others
//	info NAME VALUE
//	error TEXT                 the reading fails, saying this
//	unrecognised               scan cannot tell the model
//
// Any other register is refused.
type image struct {
	model, name, url, failure string
	options                   []string
	limit                     int
	mirror, unrecognised      bool
	words                     map[frame.Function]map[int]uint16
	alone                     map[meter.Span][]byte
	want, info                map[string]string
	writes                    []frame.Request
}

func newImage(model, name string) *image {
	return &image{
		model: model,
		name:  name,
		url:   "rtu://port",
		limit: 125,
		words: map[frame.Function]map[int]uint16{1: {}, 2: {}, 3: {}, 4: {}},
		alone: map[meter.Span][]byte{},
		want:  map[string]string{},
		info:  map[string]string{},
	}
}

// imageOf returns the first image of a model whose name starts so.
func imageOf(t *testing.T, model, name string) *image {
	list := images(t, model)
	return list[slices.IndexFunc(list, func(im *image) bool { return strings.HasPrefix(im.name, name) })]
}

func allImages(t *testing.T) (all []*image) {
	paths, _ := filepath.Glob("testdata/images/*.txtar")
	for _, path := range paths {
		all = append(all, images(t, strings.TrimSuffix(filepath.Base(path), ".txtar"))...)
	}
	return all
}

func images(t *testing.T, model string) (list []*image) {
	archive, err := txtar.ParseFile("testdata/images/" + model + ".txtar")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range archive.Files {
		im := newImage(model, file.Name)
		for line := range strings.Lines(string(file.Data)) {
			line, _, _ = strings.Cut(line, "#")
			im.parse(t, strings.Fields(line))
		}
		list = append(list, im)
	}
	return list
}

func (im *image) parse(t *testing.T, f []string) {
	spaces := map[string]frame.Function{"coils": 1, "holding": 3, "input": 4}
	number := func(text string) int {
		n, err := strconv.ParseInt(text, 0, 32)
		if err != nil {
			t.Fatal(im.model, err)
		}
		return int(n)
	}
	if i := slices.Index(f, "="); i >= 0 {
		im.want[f[i+1]] = f[i+2]
		f = f[:i]
	}
	if len(f) == 0 {
		return
	}
	rest := strings.Join(f[min(2, len(f)):], " ")
	switch f[0] {
	case "bus":
		im.url = f[1]
	case "option":
		im.options = append(im.options, f[1])
	case "limit":
		im.limit = number(f[1])
	case "mirror":
		im.mirror = true
	case "unrecognised":
		im.unrecognised = true
	case "error":
		im.failure = strings.Join(f[1:], " ")
	case "want":
		im.want[f[1]] = rest
	case "info":
		im.info[f[1]] = rest
	case "zeros":
		for a := number(f[2]); a <= number(f[3]); a++ {
			im.words[spaces[f[1]]][a] += 0
		}
	case "alone":
		data := testkit.Hex(t, strings.Join(f[3:], ""))
		start := number(f[2])
		im.alone[meter.Span{Function: spaces[f[1]], Start: start, End: start + len(data)/2}] = data
	case "coils", "holding", "input":
		for i, word := range frame.Words(testkit.Hex(t, rest)) {
			im.words[spaces[f[0]]][number(f[1])+i] = word
		}
	default:
		t.Fatalf("%s: unknown line %q", im.model, f)
	}
}

func (im *image) Serve(r frame.Request) ([]byte, error) {
	if !r.Function.Reads() {
		im.writes = append(im.writes, r)
		return nil, nil
	}
	functions := []frame.Function{r.Function}
	if im.mirror && !r.Function.Bits() {
		functions = append(functions, frame.ReadHolding+frame.ReadInput-r.Function)
	}
	var words []uint16
	for _, function := range functions {
		asked := meter.Span{Function: function, Start: int(r.Address), End: int(r.Address) + int(r.Count)}
		if data, ok := im.alone[asked]; ok {
			return data, nil
		}
		for a := int(r.Address) + len(words); len(words) < int(r.Count); a++ {
			word, ok := im.words[function][a]
			if !ok {
				break
			}
			words = append(words, word)
		}
	}
	switch {
	case len(words) < int(r.Count) || int(r.Count) > im.limit && !r.Function.Bits():
		return nil, frame.IllegalAddress
	case r.Function.Bits():
		bits := make([]bool, len(words))
		for i, word := range words {
			bits[i] = word != 0
		}
		return frame.PackBits(bits), nil
	}
	return frame.PackWords(words), nil
}

func (im *image) bench(t *testing.T) *bench {
	b := newBench(t, model(t, im.model), im.url, im.options...)
	b.line.Add(wire.At(1, im))
	return b
}

func TestImages(t *testing.T) {
	for _, im := range allImages(t) {
		t.Run(im.model+"/"+im.name, func(t *testing.T) {
			b := im.bench(t)
			if im.failure != "" {
				if _, values, err := b.read(); err == nil || !strings.Contains(err.Error(), im.failure) {
					t.Errorf("got %v, %v", values, err)
				}
				return
			}
			r, values := b.mustRead()
			if diff := differences(values, im.want); diff != "" {
				t.Error(diff)
			}
			info := b.info()
			for name, want := range im.info {
				if got := meter.Show(info[name]); got != want {
					t.Errorf("info %s is %q, want %q", name, got, want)
				}
			}
			if serial, _ := info["serial"].(string); r.Serial != serial || len(im.writes) > 0 {
				t.Errorf("the reading's serial number is %q, after the writes %v", r.Serial, im.writes)
			}
		})
	}
}
