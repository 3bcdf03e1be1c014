package meter

import (
	"maps"
	"slices"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Sum is a quantity that the meter gives only in parts.
type Sum struct {
	Quantity *reading.Quantity
	// Add and Subtract are indexes into Fields.
	Add, Subtract []int
}

// requiredTotals are what every model gives, summed unasked if the table has only their parts.
var requiredTotals = []string{"energy_import", "energy_export", "power"}

// rowIndex has the index of each row by its name, with the _ of a hidden one.
type rowIndex map[string]int

func (index rowIndex) has(name string) bool {
	_, listed := index[name]
	return listed
}

// withTotals returns the driver's sums, and the required totals that can be made of the rows.
func (index rowIndex) withTotals(declared map[string][]string) map[string][]string {
	sums := map[string][]string{}
	maps.Copy(sums, declared)
	for _, total := range requiredTotals {
		if index.has(total) || sums[total] != nil {
			continue
		}
		if parts := index.partsOf(total); parts != nil {
			sums[total] = parts
		}
	}
	return sums
}

// partsOf finds all three phases of a total, or else two or more tariffs with the first.
func (index rowIndex) partsOf(total string) []string {
	listed := func(suffixes ...string) (parts []string) {
		for _, suffix := range suffixes {
			if index.has(total + suffix) {
				parts = append(parts, total+suffix)
			}
		}
		return parts
	}
	if phases := listed("_l1", "_l2", "_l3"); len(phases) == 3 {
		return phases
	}
	if tariffs := listed("_t1", "_t2", "_t3", "_t4"); len(tariffs) > 1 && tariffs[0] == total+"_t1" {
		return tariffs
	}
	return nil
}

func (t *Table) addSum(name string, parts []string, index rowIndex) error {
	q, known := reading.Lookup(name)
	if !known || index.has(name) || len(parts) == 0 {
		return problem.Invalidf("a sum needs parts, and a name from the vocabulary that no row has")
	}
	sum := Sum{Quantity: q}
	for _, part := range parts {
		part, subtract := strings.CutPrefix(part, "-")
		i, listed := index[part]
		switch {
		case !listed:
			return problem.Unknown("part", part, slices.Collect(maps.Keys(index)))
		case t.Fields[i].Quantity.Unit != q.Unit:
			return problem.Invalidf("its part %s has another unit", part)
		case subtract:
			sum.Subtract = append(sum.Subtract, i)
		default:
			sum.Add = append(sum.Add, i)
		}
	}
	t.Sums = append(t.Sums, sum)
	return nil
}
