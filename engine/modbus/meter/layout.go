package meter

import (
	"cmp"
	"slices"
)

// layout gathers what a plan needs and puts it into reads.
type layout struct {
	table *Table
	planSpec
	// Each of these is a read of one thing. Only the joinable may become part of a longer one.
	joinable, alone []plannedRead
}

func (l *layout) add(need Span, alone bool, read plannedRead) {
	read.Span = l.table.aligned(need, alone)
	read.needs = []Span{read.Span}
	if alone {
		l.alone = append(l.alone, read)
	} else {
		l.joinable = append(l.joinable, read)
	}
}

// join returns the cheapest reads that bring all that was added.
func (l *layout) join() []plannedRead {
	var needs []Span
	for _, part := range l.joinable {
		needs = append(needs, part.Span)
	}
	l.readable = merge(slices.Concat(l.table.Readable, needs))
	requests := cover(needs, l.limits)
	for _, part := range l.alone {
		if !slices.Contains(requests, part.Span) {
			requests = append(requests, part.Span)
		}
	}
	reads := make([]plannedRead, len(requests))
	for i, request := range requests {
		reads[i].Span = request
	}
	for _, part := range l.joinable {
		reads[l.requestFor(part.Span, requests)].include(part)
	}
	for _, part := range l.alone {
		read := &reads[slices.Index(requests, part.Span)]
		read.include(part)
		read.exact = true
	}
	return slices.DeleteFunc(reads, func(read plannedRead) bool { return len(read.needs) == 0 })
}

// requestFor returns the index of the request that brings a need.
func (l *layout) requestFor(need Span, requests []Span) int {
	if i := slices.Index(requests, need); i >= 0 {
		return i
	}
	return slices.IndexFunc(requests, func(r Span) bool { return r.contains(need) && l.allow(r) })
}

// The ranks of a plan's reads, in the order in which they are sent.
const (
	rankValuesOnly = iota
	rankValuesAndSerial
	rankValuesAndGuards
	rankChecksOnly
)

func (p plannedRead) rank() int {
	switch {
	case !p.hasChecks():
		return rankValuesOnly
	case len(p.fields) == 0:
		return rankChecksOnly
	case len(p.guards) == 0:
		return rankValuesAndSerial
	}
	return rankValuesAndGuards
}

// checksLast orders the reads so that every guard is read with or after every
// value, if need be once more.
func (l *layout) checksLast(reads []plannedRead) []plannedRead {
	l.addFreeChecks(reads)
	slices.SortStableFunc(reads, func(a, b plannedRead) int { return cmp.Compare(a.rank(), b.rank()) })
	lastValues := len(reads) - 1
	for lastValues > 0 && reads[lastValues].rank() == rankChecksOnly {
		lastValues--
	}
	for g, span := range l.guards {
		checksIt := func(read plannedRead) bool { return slices.Contains(read.guards, g) }
		if !slices.ContainsFunc(reads[lastValues:], checksIt) {
			span = l.table.aligned(span, false)
			reads = append(reads, plannedRead{Span: span, guards: []int{g}, needs: []Span{span}})
		}
	}
	return reads
}

// addFreeChecks has each guard checked in every read that brings it anyway.
func (l *layout) addFreeChecks(reads []plannedRead) {
	for i := range reads {
		read := &reads[i]
		for g, span := range l.guards {
			if read.contains(span) && !l.table.insideRow(span) && !slices.Contains(read.guards, g) {
				read.guards = append(read.guards, g)
			}
		}
	}
}
