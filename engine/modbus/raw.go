package modbus

import (
	"context"
	"fmt"
	"slices"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
)

// broadcast is the unit that every device on a serial line takes writes for.
const broadcast = 0

// Raw implements protocol.Registers.
func (d *device) Raw(ctx context.Context, raw protocol.RawRequest, guard protocol.WriteGuard) (data []byte, _ error) {
	place := d.place.Load()
	request := frame.Request{
		Unit:     place.unit,
		Function: frame.Function(raw.Function),
		Address:  raw.Address,
		Count:    raw.Count,
		Data:     raw.Data,
	}
	if err := d.checkRaw(request, raw.Confirm, guard); err != nil {
		return nil, err
	}
	if place.url.spec.WideRegisters {
		request = widened(request)
	}
	err := d.hold(ctx, func(c *client.Conn) error {
		if d.driver != nil {
			c.Pause = time.Duration(d.driver.Pause) * time.Millisecond
		}
		send := func() error {
			reply, err := c.Do(ctx, request)
			data = slices.Clone(reply)
			return err
		}
		if request.Function.Reads() {
			return c.Vouch(ctx, request.Unit, send)
		}
		return guard.Audit(describeWrite(c.Spec, request), send)
	})
	return data, err
}

func (d *device) checkRaw(r frame.Request, confirmed bool, guard protocol.WriteGuard) error {
	if err := r.Check(); err != nil {
		return err
	}
	if r.Function.Reads() {
		return nil
	}
	if err := guard.Allow(); err != nil {
		return err
	}
	if confirmed || r.Function.Bits() {
		return nil
	}
	return d.refuseErasing(r)
}

// refuseErasing asks for confirmation where a register erases data. If the meter has no
// model, or the write is a broadcast, that is so if it does in any built-in model.
func (d *device) refuseErasing(r frame.Request) error {
	var possible []*meter.Model
	if d.driver == nil || r.Unit == broadcast {
		builtIn, err := d.bus.protocol.drivers.All()
		if err != nil {
			return err
		}
		possible = builtIn
	}
	if d.driver != nil {
		possible = append(possible, d.driver)
	}
	end := int(r.Address) + int(r.Count)
	for _, m := range possible {
		for _, address := range m.Erasers {
			if address >= r.Address && int(address) < end {
				return meter.Unconfirmed(fmt.Sprintf("on a %s, writing register %d", m.Name, address))
			}
		}
	}
	return nil
}

// widened returns a raw request for a device whose registers have four bytes. A read
// counts those registers, and a write gives two words for each.
func widened(r frame.Request) frame.Request {
	switch {
	case r.Function == frame.ReadHolding || r.Function == frame.ReadInput:
		r.Wide = true
	case r.Function == frame.WriteRegisters && r.Count%2 == 0:
		r.Wide = true
		r.Count /= 2
	}
	return r
}
