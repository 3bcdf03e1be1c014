package sim

import (
	"context"
	"encoding/binary"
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
			return image{}, fmt.Errorf("%s: %w", model.Code.Locate(meter.NoRow, "image"), err)
		}
	}
	return r.image(), nil
}

func (r registers) image() image {
	im := emptyImage(r.Mirror)
	im.putBlocks(frame.ReadCoils, r.Coils)
	im.putBlocks(frame.ReadDiscrete, r.Discrete)
	im.putBlocks(frame.ReadHolding, r.Holding)
	im.putBlocks(frame.ReadInput, r.Input)
	return im
}

func emptyImage(mirror bool) image {
	return image{words: map[frame.Function]map[int]uint16{}, mirror: mirror}
}

// putBlocks goes by address, so that a block inside another takes its place.
func (im image) putBlocks(function frame.Function, runs blocks) {
	for _, start := range slices.Sorted(maps.Keys(runs)) {
		im.put(function, start, runs[start])
	}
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

func (im image) sameSpace(f, g frame.Function) bool { return im.space(f) == im.space(g) }

func (im image) has(function frame.Function, address int) bool {
	_, has := im.words[im.space(function)][address]
	return has
}

func (im image) hasAll(r frame.Request) bool {
	for i := range int(r.Count) {
		if !im.has(r.Function, int(r.Address)+i) {
			return false
		}
	}
	return true
}

// read returns the registers asked for, with 0 where the image has none.
func (im image) read(r frame.Request) []byte {
	words := im.words[im.space(r.Function)]
	data := make([]byte, r.Function.Size(int(r.Count)))
	for i := range int(r.Count) {
		word := words[int(r.Address)+i]
		if r.Function.Bits() {
			data[i/8] |= byte(word&1) << (i % 8)
		} else {
			binary.BigEndian.PutUint16(data[2*i:], word)
		}
	}
	return data
}

// Serve answers from the image alone, and refuses whatever it lacks.
func (im image) Serve(r frame.Request) ([]byte, error) {
	if !r.Function.Reads() || im.words[im.space(r.Function)] == nil {
		return nil, frame.IllegalFunction
	}
	if !im.hasAll(r) {
		return nil, frame.IllegalAddress
	}
	return im.read(r), nil
}

// imagePort lets a driver identify an image, before there is a table.
type imagePort struct{ image }

func (p imagePort) Do(_ context.Context, r frame.Request) ([]byte, error) { return p.Serve(r) }

func (p imagePort) Probe(ctx context.Context, r frame.Request) ([]byte, error) { return p.Do(ctx, r) }
