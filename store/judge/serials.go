package judge

import "slices"

// stretch is points[first:end], whose readings have one serial number or none.
type stretch struct {
	first, end int
	serial     string
}

// stretches leaves out the readings with no serial number that lie between two.
func stretches(points []point) (all []stretch) {
	for i := range points {
		serial := points[i].Serial
		switch {
		case serial == "":
		case len(all) > 0 && all[len(all)-1].serial == serial:
			all[len(all)-1].end = i + 1
		default:
			all = append(all, stretch{i, i + 1, serial})
		}
	}
	return all
}

// dropForeign takes out the readings that another meter gave, for a short while amid more
// of this one's.
func dropForeign(points []point) (own []point, foreign []Ignored) {
	own = points
	var kept []stretch
	for _, next := range stretches(points) {
		n := len(kept)
		if n < 2 || !interrupts(points, kept[n-2], kept[n-1], next) {
			kept = append(kept, next)
			continue
		}
		if foreign == nil {
			own = slices.Clone(points)
		}
		first, end := firstAt(own, points[kept[n-1].first].Time), firstAt(own, points[kept[n-1].end-1].Time+1)
		for _, p := range own[first:end] {
			foreign = append(foreign, Ignored{p, "a reading of another meter"})
		}
		own = slices.Delete(own, first, end)
		kept[n-2].end = next.end
		kept = kept[:n-1]
	}
	return own, foreign
}

func interrupts(points []point, before, s, after stretch) bool {
	count := s.end - s.first
	brief := count <= few || points[s.end-1].Time-points[s.first].Time <= horizon
	return before.serial == after.serial && brief && count <= before.end-before.first+after.end-after.first
}

// serialChanges returns an exchange for each change of the serial number. Among readings with
// none, it lies at the last step that needs judging.
func (l Limits) serialChanges(points []point) (found []exchange) {
	all := stretches(points)
	for k := 1; k < len(all); k++ {
		old, next := all[k-1], all[k]
		e := exchange{index: next.first, oldSerial: old.serial, newSerial: next.serial}
		for i := next.first; i >= old.end && points[next.first].Time-points[i].Time <= horizon; i-- {
			if !l.Plain(points[i-1], points[i]) {
				e.index = i
				break
			}
		}
		e.time = points[e.index].Time
		found = append(found, e)
	}
	return found
}
