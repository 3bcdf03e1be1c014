package sim

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/strict"
)

// image is the registers that do not follow the load: identity and settings.
type image struct {
	words map[frame.Function]map[int]uint16
	// mirror says that functions 03 and 04 give the same.
	mirror bool
}

// blocks is registers by the address of the first of each run.
type blocks map[uint16][]uint16

// registers is an image as drivers write it.
type registers struct {
	Coils    blocks `json:"coils"`
	Discrete blocks `json:"discrete"`
	Holding  blocks `json:"holding"`
	Input    blocks `json:"input"`
	Mirror   bool   `json:"mirror"`
}

func newImage(ctx context.Context, model *meter.Model, state map[string]any) (image, error) {
	var r registers
	if model.Code.Has(meter.StepImage) {
		text, err := model.Code.Run(ctx, meter.StepImage, nil, state)
		if err != nil {
			return image{}, err
		}
		if err := strict.Decode("the image", text, &r); err != nil {
			return image{}, fmt.Errorf("%s: %w", model.Code.Locate(-1, "image"), err)
		}
	}
	return r.image(), nil
}

func (r registers) image() image {
	im := image{words: map[frame.Function]map[int]uint16{}, mirror: r.Mirror}
	for i, runs := range []blocks{r.Coils, r.Discrete, r.Holding, r.Input} {
		for _, start := range slices.Sorted(maps.Keys(runs)) {
			im.put(frame.Function(i+1), start, runs[start])
		}
	}
	return im
}

func (im image) put(function frame.Function, start uint16, words []uint16) {
	function = im.space(function)
	if im.words[function] == nil {
		im.words[function] = map[int]uint16{}
	}
	for k, word := range words {
		im.words[function][int(start)+k] = word
	}
}

// space returns the function under which another's registers are kept.
func (im image) space(f frame.Function) frame.Function {
	if im.mirror && f == frame.ReadInput {
		return frame.ReadHolding
	}
	return f
}

// read returns the registers asked for, with 0 where the image has none, and
// whether it has them all.
func (im image) read(r frame.Request) (data []byte, whole bool) {
	words, whole := im.words[im.space(r.Function)], true
	data = make([]byte, r.Function.Size(int(r.Count)))
	for i := range int(r.Count) {
		word, ok := words[int(r.Address)+i]
		if whole = whole && ok; r.Function.Bits() {
			data[i/8] |= byte(word&1) << (i % 8)
		} else {
			data[2*i], data[2*i+1] = byte(word>>8), byte(word)
		}
	}
	return data, whole
}

// Serve answers from the image alone, and refuses whatever it lacks.
func (im image) Serve(r frame.Request) ([]byte, error) {
	if !r.Function.Reads() || im.words[im.space(r.Function)] == nil {
		return nil, frame.IllegalFunction
	}
	data, whole := im.read(r)
	if !whole {
		return nil, frame.IllegalAddress
	}
	return data, nil
}

// imagePort lets a driver identify an image, before there is a table.
type imagePort struct{ image }

func (p imagePort) Do(_ context.Context, r frame.Request) ([]byte, error) { return p.Serve(r) }

func (p imagePort) Probe(ctx context.Context, r frame.Request) ([]byte, error) { return p.Do(ctx, r) }
