package csvfile

import (
	"math/bits"

	"meterhost/store/problem"
)

// ways is a set of ways to read a cell, such as dayFirst and monthFirst, with a bit for each.
type ways uint

const anyWay = ^ways(0)

func only(way int) ways { return 1 << way }

func (w ways) several() bool { return bits.OnesCount(uint(w)) > 1 }

// meanings is what a cell means in each way of reading it.
type meanings[T comparable] struct {
	// valid has the ways in which the cell can be read at all.
	valid  ways
	values [3]T
}

func (m *meanings[T]) add(way int, value T) {
	m.valid |= only(way)
	m.values[way] = value
}

// always gives a cell the same meaning in every way.
func (m *meanings[T]) always(value T) {
	for way := range m.values {
		m.add(way, value)
	}
}

// sole returns the meaning, if the allowed ways give exactly one.
func (m meanings[T]) sole(allowed ways) (value T, ok bool) {
	for way, v := range m.values {
		if m.valid&allowed&only(way) == 0 {
			continue
		}
		if ok && v != value {
			return value, false
		}
		value, ok = v, true
	}
	return value, ok
}

// convention is how a file writes its dates, or its numbers. A cell that can be
// read in one way only is read so, and settles those that are ambiguous.
type convention[T comparable] struct {
	// possible has the ways that no cell has ruled out.
	possible ways
	// stated says that an option has chosen the way. flag is how errors name that option.
	stated bool
	flag   string
	// scan shows cells from the whole file to see, until that returns false.
	scan    func(see func(meanings[T]) bool)
	scanned bool
	// firstAmbiguous is the first cell that others had to settle.
	firstAmbiguous     string
	firstAmbiguousLine int
}

// state chooses the way, whatever the file holds.
func (c *convention[T]) state(way int) {
	c.possible = only(way)
	c.stated = true
}

// read returns the meaning of a cell that has at least one. If the file leaves
// it open, usual may name the ways to assume.
func (c *convention[T]) read(m meanings[T], usual ways, text string, line int) (T, error) {
	if c.stated {
		value, ok := m.sole(c.possible)
		if !ok {
			return value, problem.Invalidf("%.40q does not agree with the options", text).
				WithHint("mend the cell, or give %s", c.flag)
		}
		return value, nil
	}
	c.possible &= m.valid
	value, ok := m.sole(anyWay)
	if !ok {
		return c.settle(m, usual, text, line)
	}
	if c.possible == 0 && c.firstAmbiguous != "" {
		const format = "%.40q is written unlike other cells, so %q in line %d is ambiguous"
		return value, problem.Invalidf(format, text, c.firstAmbiguous, c.firstAmbiguousLine).
			WithHint("write them all alike, and give %s", c.flag)
	}
	return value, nil
}

// settle reads an ambiguous cell in the way of the file's other cells.
func (c *convention[T]) settle(m meanings[T], usual ways, text string, line int) (T, error) {
	if c.possible.several() && !c.scanned {
		c.scanned = true
		c.scan(c.narrow)
	}
	value, ok := m.sole(c.possible)
	if !ok {
		value, ok = m.sole(c.possible & usual)
	}
	if !ok {
		return value, problem.Invalidf("%.40q is ambiguous, and the rest of the file does not settle it", text).
			WithHint("give %s", c.flag)
	}
	if c.firstAmbiguous == "" {
		c.firstAmbiguous = text
		c.firstAmbiguousLine = line
	}
	return value, nil
}

// narrow rules out the ways in which a cell cannot be read, and reports whether a choice is left.
func (c *convention[T]) narrow(cell meanings[T]) bool {
	if cell.valid != 0 {
		c.possible &= cell.valid
	}
	return c.possible.several()
}
