package sim

import (
	"cmp"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/strict"
	"meterhost/store/problem"
)

// Capture is the reads that one reading of a real meter took.
type Capture struct {
	Model string            `json:"model"`
	Bus   string            `json:"bus"`
	Unit  uint8             `json:"unit"`
	Time  time.Time         `json:"time"`
	Reads []protocol.Answer `json:"reads"`
}

// ParseCapture reads a capture's JSON.
func ParseCapture(text []byte) (c Capture, err error) {
	if err := strict.Decode("the capture", text, &c); err != nil {
		return c, err
	}
	for i, a := range c.Reads {
		complete := a.Exception != 0 || len(a.Words) == int(a.Count)
		if !frame.Function(a.Function).Reads() || !complete {
			return c, problem.Invalidf("read %d needs a function from 1 to 4, and as many words as its count", i+1)
		}
	}
	if len(c.Reads) == 0 {
		return c, problem.Invalidf("the capture has no reads").WithHint("make one with `meterhost read --capture FILE`")
	}
	return c, nil
}

// Handler answers a captured read as the meter did, and any other from the
// captured registers if it can. If only one of functions 03 and 04 was used, it
// stands for both, since a driver may choose by the kind of bus.
func (c Capture) Handler() frame.Handler {
	captured := c.image()
	return frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
		for _, a := range slices.Backward(c.Reads) {
			sameRegisters := a.Address == r.Address && a.Count == r.Count
			if !sameRegisters || !captured.sameSpace(frame.Function(a.Function), r.Function) {
				continue
			}
			if a.Exception != 0 {
				return nil, frame.Exception(a.Exception)
			}
			if !r.Function.Bits() {
				return frame.PackWords(a.Words), nil
			}
		}
		return captured.Serve(r)
	})
}

// image returns all captured registers. The longer read wins where two have the same,
// since a register may hold something else when it is read alone.
func (c Capture) image() image {
	im := emptyImage(c.uses(frame.ReadHolding) != c.uses(frame.ReadInput))
	byLength := func(a, b protocol.Answer) int { return cmp.Compare(a.Count, b.Count) }
	for _, a := range slices.SortedStableFunc(slices.Values(c.Reads), byLength) {
		im.put(frame.Function(a.Function), a.Address, a.Words)
	}
	return im
}

func (c Capture) uses(f frame.Function) bool {
	return slices.ContainsFunc(c.Reads, func(a protocol.Answer) bool { return frame.Function(a.Function) == f })
}
