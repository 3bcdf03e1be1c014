package csvfile

import (
	"math/bits"

	"meterhost/store/problem"
)

// meanings is what a cell means under each of a few conventions.
type meanings[T comparable] struct {
	// valid has a bit for each convention under which the cell can be read.
	valid  uint
	values [3]T
}

func (m *meanings[T]) add(way int, value T) {
	m.valid |= 1 << way
	m.values[way] = value
}

// always gives a cell the same meaning under every convention.
func (m *meanings[T]) always(value T) {
	for way := range m.values {
		m.add(way, value)
	}
}

// sole returns the meaning, if the given conventions allow exactly one.
func (m meanings[T]) sole(ways uint) (value T, ok bool) {
	for ways &= m.valid; ways != 0; ways &= ways - 1 {
		v := m.values[bits.TrailingZeros(ways)]
		if ok && v != value {
			return value, false
		}
		value, ok = v, true
	}
	return value, ok
}

const anyWay = ^uint(0)

// convention is how a file writes its dates, or its numbers. A cell that can be
// read in one way only is taken at its word, and settles those that cannot.
type convention[T comparable] struct {
	// possible has the ways that no cell has ruled out.
	possible uint
	stated   bool
	flag     string
	// survey shows cells from the whole file to see, until that returns false.
	survey   func(see func(meanings[T]) bool)
	surveyed bool
	// settled is the first cell that was read by the word of others.
	settled     string
	settledLine int
}

// read returns the meaning of a cell that has at least one. If the file leaves
// it open, usual may name the ways to assume.
func (c *convention[T]) read(m meanings[T], usual uint, text string, line int) (T, error) {
	if c.stated {
		value, ok := m.sole(c.possible)
		if !ok {
			return value, problem.Invalidf("%.40q does not agree with the options", text).WithHint("mend the cell, or give %s", c.flag)
		}
		return value, nil
	}
	c.possible &= m.valid
	value, ok := m.sole(anyWay)
	if ok && c.possible == 0 && c.settled != "" {
		return value, problem.Invalidf("%.40q is written unlike other cells, so %q in line %d is ambiguous", text, c.settled, c.settledLine).
			WithHint("write them all alike, and give %s", c.flag)
	} else if ok {
		return value, nil
	}
	if bits.OnesCount(c.possible) > 1 && !c.surveyed {
		c.surveyed = true
		c.survey(func(other meanings[T]) bool {
			if other.valid != 0 {
				c.possible &= other.valid
			}
			return bits.OnesCount(c.possible) > 1
		})
	}
	if value, ok = m.sole(c.possible); !ok {
		if value, ok = m.sole(c.possible & usual); !ok {
			return value, problem.Invalidf("%.40q is ambiguous, and the rest of the file does not settle it", text).WithHint("give %s", c.flag)
		}
	}
	if c.settled == "" {
		c.settled, c.settledLine = text, line
	}
	return value, nil
}
