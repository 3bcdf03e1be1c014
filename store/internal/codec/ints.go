package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
)

// A column of integers is divided by its common factor and differenced order
// times: 0 suits noise, 1 drift and 2 counters. What is left is coded as its
// distance from a centre. All arithmetic wraps, so any int64 comes back.
const maxOrder = 2

type predictor struct {
	order  int
	centre int64
	// cost compares ways to code the same column: bits in a sample of it.
	cost int
}

// differences returns those of each order that end at v[i].
func differences(v []int64, i int) (d0, d1, d2 int64) {
	return v[i], v[i] - v[i-1], v[i] - 2*v[i-1] + v[i-2]
}

func median(a, b, c int64) int64 { return max(min(a, b), min(max(a, b), c)) }

// centreOf is close to the median, or 0 where that is within the noise.
func centreOf(s *[9]int64) int64 {
	a := median(s[0], s[3], s[6])
	b := median(s[1], s[4], s[7])
	c := median(s[2], s[5], s[8])
	if min(a, b, c) <= 0 && max(a, b, c) >= 0 {
		return 0
	}
	return median(a, b, c)
}

// predict tries each order on a sample of the column.
func predict(v []int64) predictor {
	if len(v) <= maxOrder {
		return predictor{order: len(v)}
	}
	var s0, s1 [9]int64
	for i := range s0 {
		s0[i], s1[i], _ = differences(v, maxOrder+i*(len(v)-maxOrder)/len(s0))
	}
	tried := [...]predictor{
		{order: 0, centre: centreOf(&s0)},
		{order: 1, centre: centreOf(&s1)},
		{order: 2},
	}
	const samples = 48
	step := len(v)/samples | 1 // odd, and so never 0
	for i := maxOrder; i < len(v); i += step {
		d0, d1, d2 := differences(v, i)
		tried[0].cost += bits.Len64(zigzag(d0 - tried[0].centre))
		tried[1].cost += bits.Len64(zigzag(d1 - tried[1].centre))
		tried[2].cost += bits.Len64(zigzag(d2))
	}
	return slices.MinFunc(tried[:], func(a, b predictor) int { return a.cost - b.cost })
}

// commonFactor finds, for instance, a current transformer's ratio.
func commonFactor(v []int64) int64 {
	var factor int64
	for _, n := range v {
		if n == math.MinInt64 || factor == 1 {
			return 1
		}
		n = max(n, -n)
		for n != 0 && n != factor { // Euclid's algorithm
			factor, n = n, factor%n
		}
	}
	return max(factor, 1)
}

// appendInts appends v, whose length the reader must know, and overwrites it.
func appendInts(dst []byte, v []int64) []byte {
	factor := commonFactor(v)
	if factor > 1 {
		for i := range v {
			v[i] /= factor
		}
	}
	p := predict(v)
	dst = binary.AppendVarint(dst, factor)
	dst = append(dst, byte(p.order))
	dst = binary.AppendVarint(dst, p.centre)
	for range p.order { // each round writes the first value, and leaves the differences
		previous := v[0]
		dst = binary.AppendVarint(dst, previous)
		v = v[1:]
		for i, n := range v {
			v[i] = n - previous
			previous = n
		}
	}
	for i, n := range v {
		v[i] = int64(zigzag(n - p.centre))
	}
	return appendRice(dst, v)
}

// ints reads a column of n integers into buf.
func (f *Fields) ints(buf []int64, n int) []int64 {
	v := resize(buf, n)
	factor := f.Int()
	order := f.Count(min(n, maxOrder))
	centre := f.Int()
	for i := range order {
		v[i] = f.Int()
	}
	f.rice(v[order:], centre)
	for ; order > 0; order-- {
		var sum int64
		for i := order - 1; i < len(v); i++ {
			sum += v[i]
			v[i] = sum
		}
	}
	if factor != 1 {
		for i := range v {
			v[i] *= factor
		}
	}
	return v
}
