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
	// Once the port has failed to open, the other stops would wait as long for the same result.
	var dialErr error
	try := func(i int) error {
		if dialErr != nil {
			return dialErr
		}
		stop := stops[i]
		if err := b.backOffError(stop.Unit); err != nil {
			return err
		}
		return b.Hold(ctx, *stop.Spec, func(c *Conn) error {
			c.thoughtDead = b.healthOf(stop.Unit).isDead()
			err := visit(i, c)
			if b.route.DialFailed() {
				dialErr = err
			}
			return err
		})
	}

	var silent []int
	for i, stop := range stops {
		if b.healthOf(stop.Unit).silences > 0 {
			silent = append(silent, i)
			continue
		}
		done(i, try(i))
	}
	for _, i := range silent {
		done(i, try(i))
	}
}

// backOffError returns the last error of a unit whose next try is not yet due, or nil.
func (b *Bus) backOffError(unit uint8) error {
	u := b.healthOf(unit)
	if u.silences > 0 && b.clock.Elapsed() < u.nextTryAt {
		return u.lastErr
	}
	return nil
}
