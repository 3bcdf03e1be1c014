package billing

import (
	"cmp"
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

// maxLoaded is the most accounts whose readings are in memory at once.
const maxLoaded = 4

// loadSlot holds the counter of one account after another, and reuses its memory.
type loadSlot struct {
	// done is closed once counter and err are set.
	done    chan struct{}
	counter counter
	err     error
	memory  []reading.Point
}

// billAll bills the accounts in order. It loads a few ahead of the one whose rows are going out.
func (b *biller) billAll(ctx context.Context, accounts []account) error {
	var loaders sync.WaitGroup
	defer loaders.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	slots := make([]loadSlot, min(2*runtime.GOMAXPROCS(0), maxLoaded))
	startLoading := func(i int) {
		if i >= len(accounts) {
			return
		}
		slot := &slots[i%len(slots)]
		slot.done = make(chan struct{})
		loaders.Go(func() {
			defer close(slot.done)
			slot.counter, slot.err = b.loadCounter(ctx, accounts[i], &slot.memory)
		})
	}
	for i := range slots {
		startLoading(i)
	}
	for i, a := range accounts {
		slot := &slots[i%len(slots)]
		<-slot.done
		if slot.err != nil {
			return slot.err
		}
		if err := b.bill(ctx, a, slot.counter); err != nil {
			return err
		}
		startLoading(i + len(slots))
	}
	return nil
}

func (b *biller) loadCounter(ctx context.Context, a account, memory *[]reading.Point) (counter, error) {
	if !a.meter.Virtual() && a.meter.registers(a.quantity)[0] == a.quantity {
		return b.loadJudged(ctx, a, a.meter, a.quantity, memory)
	}
	s := sum{digits: a.meter.digits(), oneMeter: !a.meter.Virtual()}
	byName := func(a, b reading.Part) int {
		return cmp.Or(cmp.Compare(a.Meter, b.Meter), cmp.Compare(a.Quantity, b.Quantity))
	}
	for _, leaf := range slices.SortedFunc(maps.Keys(a.meter.factors), byName) {
		m := a.catalog.meters[leaf.Meter]
		for _, register := range m.registers(a.catalog.quantityOf(leaf, a.quantity)) {
			j, err := b.loadJudged(ctx, a, m, register, new([]reading.Point))
			if err != nil {
				return nil, err
			}
			isOther := register.Name != a.quantity.Name
			s.parts = append(s.parts, part{judged: j, factor: a.meter.factors[leaf], isOther: isOther})
		}
	}
	return s, nil
}

// loadJudged loads and judges a counter of a real meter: the account's own, or one of its parts.
func (b *biller) loadJudged(
	ctx context.Context, a account, m *meter, q *reading.Quantity, memory *[]reading.Point,
) (judged, error) {
	margin := max(b.tolerance, b.demand.Duration().Milliseconds())
	from := a.period.Start.UnixMilli() - margin
	to := a.period.End.UnixMilli() + margin + 1
	corrections := slices.Concat(a.catalog.corrections[""], a.catalog.corrections[m.Name])
	c := judge.NewCounter(m.Meter, q, m.quantities, corrections)
	var source judge.Source = b.source
	if formers := a.catalog.formers[m.Name]; formers != nil {
		source = joined{source, append([]string{m.Name}, formers...)}
	}
	stories, err := c.Load(ctx, source, from, to, memory)
	if err != nil {
		return judged{}, err
	}
	tracks := make([]*track, len(stories))
	for i, story := range stories {
		tracks[i] = &track{Story: story, meter: m, quantity: q, rollover: c.Rollover, zone: a.period.Start.Location()}
	}
	return judged{track: tracks[0], others: tracks[1:]}, nil
}
