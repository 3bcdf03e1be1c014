package billing

const (
	reasonFirstLow  = "far below the readings that follow it"
	reasonFirstHigh = "a first reading that later ones contradict"
)

// trimRuns deals with the ends of each run between falls. A glitch there has no
// reading on its other side to contradict it, so it is known by its size, or by
// the want of a reading that bears it out.
func (j *judge) trimRuns(points []point) []point {
	kept := make([]point, 0, len(points))
	for from := 0; from < len(points); {
		to := runEnd(points, from)
		if reason := j.unconfirmed(points, from, to); reason != "" {
			j.ignore(points[from:to], reason)
		} else {
			head := j.head(points, from, to)
			tail := j.tail(points, head, to)
			j.ignore(points[from:head], reasonFirstLow)
			j.ignore(points[tail:to], reasonLastJump)
			kept = append(kept, points[head:tail]...)
		}
		from = to
	}
	return kept
}

func runEnd(points []point, from int) int {
	to := from + 1
	for to < len(points) && !below(points[to], points[to-1]) {
		to++
	}
	return to
}

// unconfirmed says why a whole run does not count: next to a fall, a counter
// must be seen to count.
func (j *judge) unconfirmed(points []point, from, to int) string {
	switch {
	case !flat(points[from:to]):
	case from > 0:
		if points[from].Number.IsZero() || !j.wraps(points, from) {
			return reasonUnconfirmed
		}
	case to <= few && to < len(points) && !j.wraps(points, to) && !flat(points[to:runEnd(points, to)]):
		return reasonFirstHigh
	}
	return ""
}

// head returns where a run truly starts.
func (j *judge) head(points []point, from, to int) int {
	i := from
	for i < to && points[i].Number.IsZero() {
		i++
	}
	if i > from && i < to && brief(points[from:i]) && j.leapsFromZero(points, i) {
		return i
	}
	for i := from + 1; i < to && i <= from+few && j.maxRate == 0; i++ {
		a, b := points[i-1], points[i]
		mayBeLoad := from == 0 && rise(a, b) < float(a.Number) && !j.exceeds(a, b, wildRate)
		if !mayBeLoad && to-i > i-from && !flat(points[i:to]) && j.leaps(points, i, i == from+1) {
			return i
		}
	}
	return from
}

// leapsFromZero needs no large rise, as zero is what failed reads most often give.
func (j *judge) leapsFromZero(points []point, i int) bool {
	a, b := points[i-1], points[i]
	if j.tooFast(a, b) || j.maxRate == 0 && j.leaps(points, i, true) {
		return outlandish(points, i)
	}
	c := companyOf(points, i, rate(a, b)/20)
	return b.Time-a.Time <= day && c.enough && c.moving && c.peers == 0
}

// tail returns where a run truly ends. The latest rise stays, at worst as a
// suspect, if maxPower is stated or a load could explain it: the next bill is
// likely to start from it.
func (j *judge) tail(points []point, from, to int) int {
	latest := j.open && to == len(points)
	for i := max(from+1, to-few); i < to; i++ {
		if latest && (j.maxRate > 0 || !j.exceeds(points[i-1], points[i], wildRate)) {
			continue
		}
		if (j.maxRate == 0 || j.tooFast(points[i-1], points[i])) && j.leaps(points, i, i == to-1) {
			return i
		}
	}
	return to
}

// leaps reports whether the step to points[i] is beyond belief. Less is needed
// if it rests on a single reading.
func (l limits) leaps(points []point, i int, single bool) bool {
	limit := hugeRate
	if single {
		limit = largeRate
	}
	return l.exceeds(points[i-1], points[i], limit) && outlandish(points, i)
}
