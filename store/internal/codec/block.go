package codec

import (
	"encoding/binary"
	"slices"

	"meterhost/store/reading"
)

// A block holds, in this order: the names of its site and meter; the number of
// rows; the shapes; integer columns of each row's shape, time and sequence
// number; and for each quantity its id and a column of the numbers that exist.
// Bounds on a block's size keep a malformed one from exhausting memory.
const (
	maxBlockRows   = 1 << 14
	maxBlockValues = 1 << 20
)

// Encoder makes blocks. It keeps its buffers from one to the next.
type Encoder struct {
	// ints and other hold columns of integers while they are encoded.
	ints, other []int64
	// column gathers the numbers of one quantity, and buf takes their encoding.
	column []reading.Decimal
	buf    []byte
	// shapeOf has, for each row, the index of its shape among those of the block.
	shapeOf []int64
}

// Block encodes rows, which are in the order of Compare.
func (e *Encoder) Block(dst []byte, site, meter string, rows []Row) []byte {
	dst = AppendBytes(dst, site)
	dst = AppendBytes(dst, meter)
	dst = binary.AppendUvarint(dst, uint64(len(rows)))
	shapes := e.findShapes(rows)
	dst = binary.AppendUvarint(dst, uint64(len(shapes)))
	for _, shape := range shapes {
		dst = appendShape(dst, shape)
	}

	e.ints = append(e.ints[:0], e.shapeOf...) // a copy, since appendInts overwrites it
	dst = appendInts(dst, e.ints)
	for i := range rows {
		e.ints[i] = rows[i].Time
	}
	dst = appendInts(dst, e.ints)
	for i := range rows {
		e.ints[i] = int64(rows[i].Seq)
	}
	dst = appendInts(dst, e.ints)
	return e.appendColumns(dst, rows, shapes)
}

// appendColumns appends the numbers of each quantity, by rising id.
func (e *Encoder) appendColumns(dst []byte, rows []Row, shapes []*Shape) []byte {
	var ids []uint32
	for _, shape := range shapes {
		ids = append(ids, shape.IDs...)
	}
	slices.Sort(ids)
	places := make([]int, len(shapes))
	for _, id := range slices.Compact(ids) {
		findPlaces(places, shapes, id)
		column := e.column[:0]
		for i, shape := range e.shapeOf {
			if place := places[shape]; place >= 0 {
				column = append(column, rows[i].Numbers[place])
			}
		}
		e.column = column
		e.buf = e.appendNumbers(e.buf[:0], column)
		dst = binary.AppendUvarint(dst, uint64(id))
		dst = AppendBytes(dst, e.buf)
	}
	return dst
}

// findShapes returns the different shapes of the rows, and fills e.shapeOf.
func (e *Encoder) findShapes(rows []Row) (shapes []*Shape) {
	e.shapeOf = resize(e.shapeOf, len(rows))
	at := 0
	for i, row := range rows {
		if i == 0 || row.Shape != rows[i-1].Shape {
			at = slices.IndexFunc(shapes, row.Shape.equal)
			if at < 0 {
				at = len(shapes)
				shapes = append(shapes, row.Shape)
			}
		}
		e.shapeOf[i] = int64(at)
	}
	return shapes
}

// findPlaces notes where each shape has a quantity, or -1.
func findPlaces(places []int, shapes []*Shape, id uint32) {
	for i, shape := range shapes {
		places[i] = slices.Index(shape.IDs, id)
	}
}
