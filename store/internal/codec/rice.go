package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// Residuals are Rice-coded in groups, least significant bit first. A group
// opens with a field for k. Each value is then value>>k zeros, a one and its low
// k bits; or, if that would take escape zeros, those zeros, a field for its
// length less one, and the value itself.
const (
	fieldBits = 6
	fieldMask = 1<<fieldBits - 1

	groupSize = 32
	escape    = 12
	maxK      = 43
	allZero   = 63 // in place of k: the group has no further bits
)

type bitWriter struct {
	// buf has room for all that will be written, and at is the first byte that is not full.
	buf []byte
	at  int
	// pending has the bits of that byte, and count their number.
	pending uint64
	count   uint
}

// write takes at most 56 bits. It always stores 8 bytes, which saves a branch. Here and
// below, a mask on the count of a shift spares the compiler's check for 64 and more.
func (w *bitWriter) write(v uint64, n uint) {
	w.pending |= v << (w.count & 63)
	w.count += n
	binary.LittleEndian.PutUint64(w.buf[w.at:], w.pending)
	w.at += int(w.count >> 3)
	w.pending >>= w.count & 56
	w.count &= 7
}

// appendRice appends values that are zigzagged already.
func appendRice(dst []byte, values []int64) []byte {
	const maxBytesPerValue, slack = 11, 16
	dst = slices.Grow(dst, maxBytesPerValue*len(values)+slack)
	w := bitWriter{buf: dst[:cap(dst)], at: len(dst)}
	for group := range slices.Chunk(values, groupSize) {
		k := chooseK(group)
		w.write(uint64(k), fieldBits)
		if k == allZero {
			continue
		}
		for _, v := range group {
			u := uint64(v)
			if q := u >> (k & 63); q < escape {
				remainder := u & (1<<(k&63) - 1)
				w.write((remainder<<1|1)<<q, uint(q)+1+k)
				continue
			}
			n := uint(bits.Len64(u))
			w.write(uint64(n-1)<<escape, escape+fieldBits)
			w.write(u&math.MaxUint32, min(n, 32)) // in halves, as write takes no 64 bits
			w.write(u>>32, n-min(n, 32))
		}
	}
	return w.buf[:w.at+int(w.count+7)>>3]
}

// chooseK goes by the mean, unless outliers have pulled that away from the
// typical length and the typical length does better.
func chooseK(group []int64) uint {
	var sum uint64
	lengths := 0
	for _, v := range group {
		sum += min(uint64(v), 1<<56) // so that the sum cannot overflow
		lengths += bits.Len64(uint64(v))
	}
	if sum == 0 {
		return allZero
	}
	byMean := min(uint(bits.Len64(sum/uint64(len(group))>>1)), maxK)
	byLength := min(uint(lengths/len(group)), maxK)
	if byMean > byLength+1 && riceBits(group, byLength) < riceBits(group, byMean) {
		return byLength
	}
	return byMean
}

func riceBits(group []int64, k uint) (n int) {
	for _, v := range group {
		if q := uint64(v) >> k; q < escape {
			n += int(q) + 1 + int(k)
		} else {
			n += escape + fieldBits + bits.Len64(uint64(v))
		}
	}
	return n
}

// load returns at least 57 bits from a bit position on, with zeros past the end.
func load(data []byte, bit uint) uint64 {
	if at := bit >> 3; at+8 <= uint(len(data)) {
		return binary.LittleEndian.Uint64(data[at:]) >> (bit & 7)
	}
	var tail [8]byte
	copy(tail[:], data[min(bit>>3, uint(len(data))):])
	return binary.LittleEndian.Uint64(tail[:]) >> (bit & 7)
}

// lowBits returns the lowest n bits of v, for n from 1 to 64.
func lowBits(v uint64, n uint) uint64 { return v << (64 - n) >> (64 - n) }

// rice fills values, undoing the zigzag and adding centre.
func (f *Fields) rice(values []int64, centre int64) {
	data := f.Rest
	bit := uint(0)
	for len(values) > 0 {
		group := values[:min(len(values), groupSize)]
		values = values[len(group):]
		k := uint(load(data, bit) & fieldMask)
		bit += fieldBits
		if k == allZero {
			for i := range group {
				group[i] = centre
			}
			continue
		}
		for i := range group {
			word := load(data, bit)
			if q := uint(bits.TrailingZeros64(word)); q < escape {
				remainder := word >> (q + 1) & (1<<k - 1)
				group[i] = unzigzag(uint64(q)<<k|remainder) + centre
				bit += q + 1 + k
				continue
			}
			n := uint(word>>escape&fieldMask) + 1
			bit += escape + fieldBits
			u := load(data, bit)&math.MaxUint32 | load(data, bit+32)<<32
			group[i] = unzigzag(lowBits(u, n)) + centre
			bit += n
		}
	}
	if size := (bit + 7) >> 3; size <= uint(len(data)) {
		f.Rest = data[size:]
	} else {
		f.fail()
	}
}
