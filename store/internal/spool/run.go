package spool

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"

	"meterhost/store/internal/codec"
)

// An item ends in one of these. After newSerial comes the serial number.
const (
	sameSerial = 0
	newSerial  = 1
)

// appendItem codes an item by its difference from the one before.
func appendItem(b []byte, item, previous *Item) []byte {
	b = binary.AppendUvarint(b, uint64(item.Meter-previous.Meter))
	b = binary.AppendUvarint(b, uint64(item.Quantity))
	b = binary.AppendVarint(b, item.Time-previous.Time)
	b = binary.AppendVarint(b, int64(item.Line-previous.Line))
	b = codec.AppendNumber(b, item.Number)
	if item.Serial == previous.Serial {
		return append(b, sameSerial)
	}
	b = append(b, newSerial)
	return codec.AppendBytes(b, item.Serial)
}

// run reads one sorted stretch of the file.
type run struct {
	// number breaks ties, since an earlier run has the earlier items.
	number int
	in     *bufio.Reader
	item   Item
}

// next reads what appendItem wrote into r.item, and tells whether there was one.
func (r *run) next() (bool, error) {
	data, err := r.in.Peek(maxItem)
	if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	if len(data) == 0 {
		return false, nil
	}
	f := codec.Fields{Rest: data}
	r.item.Meter += uint32(f.Uint())
	r.item.Quantity = uint32(f.Uint())
	r.item.Time += f.Int()
	r.item.Line += int(f.Int())
	r.item.Number = f.Number()
	if f.Uint() == newSerial {
		r.item.Serial = string(f.Bytes())
	}
	if f.Err != nil {
		return false, io.ErrUnexpectedEOF
	}
	_, err = r.in.Discard(len(data) - len(f.Rest))
	return true, err
}

// runs is a heap with the run whose item comes first on top.
type runs []*run

func (h runs) Len() int { return len(h) }

func (h runs) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h runs) Less(i, j int) bool {
	return cmp.Or(compare(&h[i].item, &h[j].item), h[i].number-h[j].number) < 0
}

func (h *runs) Push(r any) { *h = append(*h, r.(*run)) }

func (h *runs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
