package frame

import "encoding/binary"

// PackBits puts coils into bytes, the first in the lowest bit.
func PackBits(bits []bool) []byte {
	data := make([]byte, (len(bits)+7)/8)
	for i, on := range bits {
		if on {
			data[i/8] |= 1 << (i % 8)
		}
	}
	return data
}

// Bits takes count coils from data.
func Bits(data []byte, count int) []bool {
	bits := make([]bool, count)
	for i := range bits {
		bits[i] = bitAt(data, i) == 1
	}
	return bits
}

func bitAt(data []byte, i int) byte { return (data[i/8] >> (i % 8)) & 1 }

// Items takes registers from data or, for a function of bits, count coils as 0 and 1.
func (f Function) Items(data []byte, count int) []uint16 {
	if !f.Bits() {
		return Words(data)
	}
	coils := make([]uint16, count)
	for i := range coils {
		coils[i] = uint16(bitAt(data, i))
	}
	return coils
}

// PackWords puts registers into bytes, high byte first.
func PackWords(words []uint16) []byte {
	data := make([]byte, 0, 2*len(words))
	for _, word := range words {
		data = binary.BigEndian.AppendUint16(data, word)
	}
	return data
}

// Words takes registers from data.
func Words(data []byte) []uint16 {
	words := make([]uint16, len(data)/2)
	for i := range words {
		words[i] = binary.BigEndian.Uint16(data[2*i:])
	}
	return words
}
