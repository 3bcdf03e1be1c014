package meter

import (
	"cmp"
	"slices"

	"meterhost/engine/modbus/frame"
)

// Span is the registers from Start up to, not including, End.
type Span struct {
	Function   frame.Function
	Start, End int
}

// spanOf returns the registers that a read asks for. A wide register counts as two.
func spanOf(r frame.Request) Span {
	length := max(r.DataSize()/2, int(r.Count))
	return Span{r.Function, int(r.Address), int(r.Address) + length}
}

func (s Span) len() int { return s.End - s.Start }

func (s Span) contains(t Span) bool {
	return s.Function == t.Function && s.Start <= t.Start && t.End <= s.End
}

func (s Span) overlaps(t Span) bool {
	return s.Function == t.Function && s.Start < t.End && t.Start < s.End
}

// join returns the shortest span that has both, with the function of s.
func (s Span) join(t Span) Span {
	return Span{s.Function, min(s.Start, t.Start), max(s.End, t.End)}
}

// bytesIn returns the span's part of data, which starts at address start.
func (s Span) bytesIn(data []byte, start int) []byte {
	return data[2*(s.Start-start) : 2*(s.End-start)]
}

func (s Span) request(unit uint8) frame.Request {
	return frame.Request{Unit: unit, Function: s.Function, Address: uint16(s.Start), Count: uint16(s.len())}
}

// read is request for a meter whose registers may be wide. A span counts two bytes to a
// register all the same, so a value of 16 bits is read as usual.
func (s Span) read(unit uint8, wide bool) frame.Request {
	r := s.request(unit)
	if wide && !s.Function.Bits() && r.Count%2 == 0 {
		r.Count /= 2
		r.Wide = true
	}
	return r
}

// compareSpans orders by function and start. Of two with one start, the longer comes first.
func compareSpans(a, b Span) int {
	return cmp.Or(cmp.Compare(a.Function, b.Function), cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End))
}

// distinct returns a sorted copy that has each span once.
func distinct(spans []Span) []Span {
	return slices.Compact(slices.SortedFunc(slices.Values(spans), compareSpans))
}

// merge sorts spans and joins those that touch.
func merge(spans []Span) (merged []Span) {
	for _, s := range slices.SortedFunc(slices.Values(spans), compareSpans) {
		last := len(merged) - 1
		if last >= 0 && merged[last].Function == s.Function && s.Start <= merged[last].End {
			merged[last] = merged[last].join(s)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// covering returns the shortest span that has all of some spans of one function.
func covering(spans []Span) Span {
	all := spans[0]
	for _, s := range spans {
		all = all.join(s)
	}
	return all
}
