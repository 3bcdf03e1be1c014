package store

import (
	"encoding/binary"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
)

// Cursor is a place in a site's feed, of a few bytes. Nil is the beginning.
type Cursor []byte

// position is a decoded cursor. All rows up to the sequence number done have
// been fed. Those up to goal are being fed series by series, and the feed has
// come as far as seq in series.
type position struct {
	done, goal uint64
	series     uint32
	seq        uint64
}

const cursorVersion = 1

func (p position) cursor() Cursor {
	c := Cursor{cursorVersion}
	c = binary.AppendUvarint(c, p.done)
	c = binary.AppendUvarint(c, p.goal-p.done)
	c = binary.AppendUvarint(c, uint64(p.series))
	return binary.AppendUvarint(c, p.seq-p.done)
}

// fed returns the sequence number up to which a series has been fed.
func (p position) fed(sr *series) uint64 {
	switch {
	case sr.id < p.series:
		return p.goal
	case sr.id == p.series:
		return p.seq
	}
	return p.done
}

func (s *Store) position(c Cursor) (p position, err error) {
	if len(c) == 0 {
		return p, s.checkOpen()
	}
	f := codec.Fields{Rest: c[1:]}
	p.done = f.Uint()
	p.goal = p.done + f.Uint()
	p.series = uint32(f.Uint())
	p.seq = p.done + f.Uint()
	wellFormed := c[0] == cursorVersion && f.Err == nil && len(f.Rest) == 0
	inOrder := p.done <= p.seq && p.seq <= p.goal && p.goal <= s.lastSeq()
	if !wellFormed || !inOrder {
		return p, problem.Invalidf("the cursor %.40x does not come from this data folder", []byte(c)).
			WithHint("start again from the beginning")
	}
	return p, s.checkOpen()
}
