package billing

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"
)

// maxLoaded is the most accounts whose readings are in memory at once.
const maxLoaded = 4

// loadSlot holds the counter of one account after another, and reuses its memory.
type loadSlot struct {
	// done is closed once counter and err are set.
	done    chan struct{}
	counter counter
	err     error
	memory  []point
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

func (b *biller) loadCounter(ctx context.Context, a account, memory *[]point) (counter, error) {
	if !a.meter.Virtual() {
		return b.loadTrack(ctx, a, a.meter, memory)
	}
	s := sum{digits: a.meter.digits()}
	for _, name := range slices.Sorted(maps.Keys(a.meter.factors)) {
		t, err := b.loadTrack(ctx, a, a.catalog.meters[name], new([]point))
		if err != nil {
			return nil, err
		}
		s.parts = append(s.parts, part{track: t, factor: a.meter.factors[name]})
	}
	return s, nil
}

// loadTrack loads and judges the readings of a real meter: the account's own, or one of its parts.
func (b *biller) loadTrack(ctx context.Context, a account, m *meter, memory *[]point) (*track, error) {
	margin := max(b.tolerance, b.demand.Duration().Milliseconds())
	from := a.period.Start.UnixMilli() - margin
	to := a.period.End.UnixMilli() + margin + 1
	w, err := a.catalog.series(m, a.quantity).load(ctx, b.source, from, to, *memory)
	if err != nil {
		return nil, err
	}
	*memory = w.points
	return w.track(a.period.Start.Location(), m.digits()), nil
}
