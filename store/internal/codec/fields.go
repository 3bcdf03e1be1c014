package codec

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed reports bytes that no encoder wrote.
var ErrMalformed = errors.New("the record is malformed")

// Fields reads varints and strings from a record. After a failure it yields
// zeros, so that a caller need only check Err at the end.
type Fields struct {
	Rest []byte
	Err  error
}

func (f *Fields) fail() {
	f.Rest = nil
	f.Err = ErrMalformed
}

// Uint reads an unsigned varint.
func (f *Fields) Uint() uint64 {
	v, n := binary.Uvarint(f.Rest)
	if n <= 0 {
		f.fail()
		return 0
	}
	f.Rest = f.Rest[n:]
	return v
}

// Int reads a signed varint.
func (f *Fields) Int() int64 { return unzigzag(f.Uint()) }

// Count reads an unsigned varint of at most limit.
func (f *Fields) Count(limit int) int {
	n := f.Uint()
	if n > uint64(limit) {
		f.fail()
		return 0
	}
	return int(n)
}

// Bytes reads what AppendBytes wrote, without copying it.
func (f *Fields) Bytes() []byte {
	n := f.Uint()
	if n > uint64(len(f.Rest)) {
		f.fail()
		return nil
	}
	b := f.Rest[:n]
	f.Rest = f.Rest[n:]
	return b
}

// IDs reads what AppendIDs wrote.
func (f *Fields) IDs() []uint32 {
	n := f.Count(MaxValues)
	ids := make([]uint32, 0, n)
	for len(ids) < n && f.Err == nil {
		first := uint32(f.Uint())
		following := f.Count(n - len(ids) - 1)
		for i := range following + 1 {
			ids = append(ids, first+uint32(i))
		}
	}
	return ids
}

func (f *Fields) shape() *Shape { return &Shape{Serial: string(f.Bytes()), IDs: f.IDs()} }

// AppendBytes appends b behind its length.
func AppendBytes[T string | []byte](dst []byte, b T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

// AppendIDs appends a list of numbers as runs of consecutive ones.
func AppendIDs(dst []byte, ids []uint32) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(ids)))
	for len(ids) > 0 {
		n := 1
		for n < len(ids) && ids[n] == ids[n-1]+1 {
			n++
		}
		dst = binary.AppendUvarint(dst, uint64(ids[0]))
		dst = binary.AppendUvarint(dst, uint64(n-1))
		ids = ids[n:]
	}
	return dst
}

func appendShape(dst []byte, s *Shape) []byte { return AppendIDs(AppendBytes(dst, s.Serial), s.IDs) }

// zigzag maps 0, -1, 1, -2, … to 0, 1, 2, 3, …, so that a small magnitude takes few bits.
func zigzag(v int64) uint64   { return uint64(v<<1 ^ v>>63) }
func unzigzag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }
