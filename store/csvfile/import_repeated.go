package csvfile

import (
	"cmp"
	"slices"
	"time"
)

// repeatedHours names the two passes through the hour in which the clocks go back.
var repeatedHours = []string{"first", "second"}

// series follows the times of one meter and quantity through the file.
type series struct {
	// last, rising and falling are of the rows outside repeated hours.
	last            time.Time
	rising, falling bool
	// repeated has the rows of each repeated hour, by when the clocks change.
	repeated map[int64][]repeatedRow
}

type repeatedRow struct {
	line int
	// first is the row's moment if it is of the first pass.
	first time.Time
}

// scanRepeatedHours tells, by line, in which pass of a repeated hour a row lies.
// That is known where rows are in order of time and the clock goes back once.
func (im *Importer) scanRepeatedHours() map[int]int {
	type names struct{ site, meter, quantity string }
	all := map[names]*series{}
	im.scan(func(cells []string, line int) bool {
		key := names{im.cell(cells, roleSite), im.cell(cells, roleMeter), im.cell(cells, roleQuantity)}
		found, err := im.instants(cells, cmp.Or(im.options.Site, key.site, im.onlySite), line)
		if err != nil {
			return true // reported when the import gets there
		}
		if all[key] == nil {
			all[key] = &series{repeated: map[int64][]repeatedRow{}}
		}
		all[key].add(found, line)
		return true
	})
	passes := map[int]int{}
	for _, s := range all {
		if s.rising && s.falling {
			continue // in no order
		}
		for _, rows := range s.repeated {
			if s.falling {
				slices.Reverse(rows)
			}
			assignPasses(rows, passes)
		}
	}
	return passes
}

// add takes the one or two moments that a row may stand for.
func (s *series) add(instants []time.Time, line int) {
	t := instants[0]
	if len(instants) > 1 {
		change, _ := instants[1].ZoneBounds()
		s.repeated[change.Unix()] = append(s.repeated[change.Unix()], repeatedRow{line, t})
		return
	}
	if !s.last.IsZero() && t.After(s.last) {
		s.rising = true
	}
	if t.Before(s.last) {
		s.falling = true
	}
	s.last = t
}

// assignPasses divides an hour's rows where the clock goes back, if it does so exactly once.
func assignPasses(rows []repeatedRow, passes map[int]int) {
	var stepsBack []int
	for i := 1; i < len(rows); i++ {
		if !rows[i].first.After(rows[i-1].first) {
			stepsBack = append(stepsBack, i)
		}
	}
	if len(stepsBack) != 1 {
		return
	}
	for _, row := range rows[:stepsBack[0]] {
		passes[row.line] = 0
	}
	for _, row := range rows[stepsBack[0]:] {
		passes[row.line] = 1
	}
}
