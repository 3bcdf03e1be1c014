package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"

	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// ImportReport counts the values of an import.
type ImportReport struct {
	Added int64 `json:"added"`
	// Present values were stored already, or came twice.
	Present int64 `json:"present"`
}

const nothingImported = "nothing was imported"

// Import stores all readings that next gives before io.EOF, or none. Next also
// gives each reading's line, for messages; they may come in any order. A value
// that differs from a stored or earlier one ends it with problem.Conflict.
//
// The values are sorted through a temporary file and written as blocks that no
// index lists, until one last commit lists them all. Append goes on meanwhile.
func (s *Store) Import(ctx context.Context, next func() (reading.Reading, int, error)) (ImportReport, error) {
	if err := cmp.Or(s.readOnly, s.Secure()); err != nil {
		return ImportReport{}, err
	}
	file, err := newScratchFile(s.dir)
	if err != nil {
		return ImportReport{}, s.explain(err)
	}
	defer file.discard()
	in := newIntake(s, spool.New(file.File))
	if err := in.fill(ctx, next); err != nil || in.values == 0 {
		return ImportReport{}, err
	}
	s.maintaining.Lock()
	defer s.maintaining.Unlock()
	for range 5 {
		report, err := s.tryImport(ctx, in)
		if err == nil {
			return report, s.Secure()
		}
		if !errors.Is(err, errOvertaken) {
			return report, err
		}
	}
	return ImportReport{}, problem.New(problem.Conflict, "other readings keep arriving for the same meters and times; %s", nothingImported).
		WithHint("try again")
}

// tryImport sets sequence numbers aside for the import. Feeds wait before them.
func (s *Store) tryImport(ctx context.Context, in *intake) (ImportReport, error) {
	s.writing.Lock()
	s.mu.Lock()
	base := s.seq
	s.seq, s.feedLimit = base+in.values, base
	s.mu.Unlock()
	s.writing.Unlock()
	defer func() {
		s.mu.Lock()
		s.feedLimit = math.MaxUint64
		for _, p := range s.retention {
			p.day = never
		}
		s.announce()
		s.mu.Unlock()
		_ = s.note(s.sweep(ctx)) // Maintain takes up what is left
	}()
	if err := s.compact(ctx, base); err != nil {
		return ImportReport{}, err
	}
	st := &staging{intake: in, weaver: &weaver{Store: s}, base: base}
	if err := st.run(ctx); err != nil {
		return ImportReport{}, s.explain(err)
	}
	return st.report, nil
}

// intake is the input of an import.
type intake struct {
	*Store
	spool   *spool.Spool
	meters  []*offer
	numbers map[meterKey]uint32
	shared  map[reading.Quantity]*reading.Quantity
	values  uint64
}

// offer is what an import has for one meter: its quantities, and the line on
// which each came first.
type offer struct {
	meterKey
	quantities []*reading.Quantity
	lines      []int
	places     map[string]uint32
}

func newIntake(s *Store, sorter *spool.Spool) *intake {
	return &intake{Store: s, spool: sorter, numbers: map[meterKey]uint32{}, shared: map[reading.Quantity]*reading.Quantity{}}
}

func (in *intake) fill(ctx context.Context, next func() (reading.Reading, int, error)) error {
	var refused refusals
	for {
		if err := cancelled(ctx); err != nil {
			return err
		}
		r, line, err := next()
		if errors.Is(err, io.EOF) {
			return refused.err(nothingImported)
		}
		if err != nil {
			return err
		}
		if len(r.Values) == 0 {
			continue
		}
		if err := in.add(&r, line, &refused); err != nil {
			if _, ok := errors.AsType[*problem.Error](err); ok {
				return problem.New(problem.CodeOf(err), "line %d: %w", line, err)
			}
			return in.explain(err)
		}
	}
}

func (in *intake) add(r *reading.Reading, line int, refused *refusals) error {
	if err := checkReading(r); err != nil {
		return err
	}
	key := meterKey{r.Site, r.Meter}
	number, known := in.numbers[key]
	if !known {
		if err := key.check(); err != nil {
			return err
		}
		number = uint32(len(in.meters))
		in.numbers[key], in.meters = number, append(in.meters, &offer{meterKey: key, places: map[string]uint32{}})
	}
	o := in.meters[number]
	for _, v := range r.Values {
		place, err := in.place(o, v.Quantity, line)
		if err != nil {
			return err
		}
		if first := o.quantities[place]; first.Unit != v.Quantity.Unit {
			refused.add(problem.Conflict, "line %d: %v, as on line %d", line, unitConflict(key, v.Quantity, first.Unit), o.lines[place])
		}
		in.values++
		item := spool.Item{Meter: number, Quantity: place, Time: r.Time.UnixMilli(), Line: line, Number: v.Number, Serial: r.Serial}
		if err := in.spool.Add(item); err != nil {
			return err
		}
	}
	return nil
}

func (in *intake) place(o *offer, q *reading.Quantity, line int) (uint32, error) {
	if q == nil {
		return 0, problem.Invalidf("a value has no quantity")
	}
	if place, known := o.places[q.Name]; known {
		return place, nil
	}
	shared := in.shared[*q]
	if shared == nil {
		if err := checkQuantity(q); err != nil {
			return 0, err
		}
		shared = new(*q)
		in.shared[*q] = shared
	}
	place := uint32(len(o.quantities))
	o.places[shared.Name], o.quantities, o.lines = place, append(o.quantities, shared), append(o.lines, line)
	return place, nil
}
