package codec

import (
	"slices"

	"meterhost/store/reading"
)

// Owner returns the names of the site and the meter that a block belongs to.
func Owner(block []byte) (site, meter string) {
	f := Fields{Rest: block}
	site = string(f.Bytes())
	meter = string(f.Bytes())
	return site, meter
}

// blockHead describes the rows of a block, as far as the filter picks their quantities.
type blockHead struct {
	shapes []*Shape
	// uses counts the rows of each shape.
	uses []int
	// values counts the numbers of all rows.
	values int
}

// readHead reads what precedes a block's numbers. It leaves each row's shape in
// d.shapeOf, its time in d.ints and its sequence number in d.other.
func (d *Decoder) readHead(f *Fields) (blockHead, error) {
	f.Bytes() // the site
	f.Bytes() // the meter
	rows := f.Count(maxBlockRows)
	shapes := make([]*Shape, f.Count(rows))
	for i := range shapes {
		shapes[i] = d.filter.narrow(f.shape())
	}
	d.shapeOf = f.ints(d.shapeOf, rows)
	d.ints = f.ints(d.ints, rows)
	d.other = f.ints(d.other, rows)

	head := blockHead{shapes: shapes, uses: make([]int, len(shapes))}
	for _, shape := range d.shapeOf {
		if uint64(shape) >= uint64(len(shapes)) {
			return blockHead{}, ErrMalformed
		}
		head.uses[shape]++
	}
	for i, shape := range shapes {
		head.values += head.uses[i] * len(shape.IDs)
	}
	if f.Err != nil || head.values > maxBlockValues {
		return blockHead{}, ErrMalformed
	}
	return head, nil
}

// Column returns the numbers of one quantity in a block, if any, at a fraction of
// the cost of its rows. It resets d, and is valid until d is used again.
func (d *Decoder) Column(block []byte, id uint32) ([]reading.Decimal, error) {
	d.Reset(func(other uint32) bool { return other == id })
	f := Fields{Rest: block}
	head, err := d.readHead(&f)
	if err != nil || head.values == 0 {
		return nil, err
	}
	for f.Err == nil {
		other := uint32(f.Uint())
		data := f.Bytes()
		if other == id {
			return d.readNumbers(data, head.values)
		}
	}
	return nil, f.Err
}

// Block adds the rows of a block. It decodes only the columns that are picked.
func (d *Decoder) Block(block []byte) error {
	f := Fields{Rest: block}
	head, err := d.readHead(&f)
	if err != nil {
		return err
	}
	had := len(d.Rows)
	d.Rows = slices.Grow(d.Rows, len(d.shapeOf))[:had+len(d.shapeOf)]
	rows := d.Rows[had:]
	numbers := d.take(head.values)
	for i, at := range d.shapeOf {
		shape := head.shapes[at]
		size := len(shape.IDs)
		rows[i] = Row{Time: d.ints[i], Seq: uint64(d.other[i]), Shape: shape, Numbers: numbers[:size:size]}
		numbers = numbers[size:]
	}
	return d.readColumns(&f, rows, head)
}

// readColumns reads columns until all of the rows' numbers are there.
func (d *Decoder) readColumns(f *Fields, rows []Row, head blockHead) error {
	places := make([]int, len(head.shapes))
	missing := head.values
	for missing > 0 && f.Err == nil {
		id := uint32(f.Uint())
		data := f.Bytes()
		findPlaces(places, head.shapes, id)
		count := 0
		for i, place := range places {
			if place >= 0 {
				count += head.uses[i]
			}
		}
		if count == 0 { // the filter has not picked it
			continue
		}
		column, err := d.readNumbers(data, count)
		if err != nil {
			return err
		}
		for i, shape := range d.shapeOf {
			if place := places[shape]; place >= 0 {
				rows[i].Numbers[place] = column[0]
				column = column[1:]
			}
		}
		missing -= count
	}
	return f.Err
}
