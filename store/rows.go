package store

import (
	"slices"
	"sort"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// countBefore counts the sorted rows that are earlier than a time.
func countBefore(rows []codec.Row, time int64) int {
	return sort.Search(len(rows), func(i int) bool { return rows[i].Time >= time })
}

// rowsIn returns the sorted rows that lie in [from, to).
func rowsIn(rows []codec.Row, from, to int64) []codec.Row {
	return rows[countBefore(rows, from):countBefore(rows, to)]
}

// numberIn returns the first value that any of the rows has for a quantity.
func numberIn(rows []codec.Row, id uint32) (reading.Decimal, bool) {
	for _, row := range rows {
		if place := slices.Index(row.Shape.IDs, id); place >= 0 {
			return row.Numbers[place], true
		}
	}
	return reading.Decimal{}, false
}

// hasAny tells whether the rows have a value for any of the quantities.
func hasAny(rows []codec.Row, ids []uint32) bool {
	return slices.ContainsFunc(ids, func(id uint32) bool {
		_, found := numberIn(rows, id)
		return found
	})
}
