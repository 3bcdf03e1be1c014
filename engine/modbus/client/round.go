package client

import (
	"context"

	"meterhost/engine/modbus/busurl"
)

// Stop is one meter's place in a round.
type Stop struct {
	Spec *busurl.Spec
	Unit uint8
}

// Round visits each stop, holding the bus for one at a time, and tells done how
// each went. Units that were silent come last. One that has been silent twice
// gets a single try, at growing intervals, until it answers again.
func (b *Bus) Round(ctx context.Context, stops []Stop, visit func(int, *Conn) error, done func(int, error)) {
	var down error
	try := func(i int) {
		err := down
		if err == nil {
			err = b.resting(stops[i].Unit)
		}
		if err == nil {
			err = b.Hold(ctx, *stops[i].Spec, func(c *Conn) error {
				c.probing = b.dead(stops[i].Unit)
				err := visit(i, c)
				if c.dialFailed {
					down = err // the others would wait as long for the same result
				}
				return err
			})
		}
		done(i, err)
	}
	var silent []int
	for i, stop := range stops {
		b.mu.Lock()
		live := b.unit(stop.Unit).silences == 0
		b.mu.Unlock()
		if live {
			try(i)
		} else {
			silent = append(silent, i)
		}
	}
	for _, i := range silent {
		try(i)
	}
}

// resting returns the last error of a unit whose next try is not yet due.
func (b *Bus) resting(id uint8) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if u := b.unit(id); u.silences > 0 && b.clock.Elapsed() < u.retryAt {
		return u.lastErr
	}
	return nil
}
