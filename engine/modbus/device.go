package modbus

import (
	"context"
	"sync/atomic"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// device is a declared meter on its bus. It is a protocol.Meter.
type device struct {
	bus   *bus
	name  string
	place atomic.Pointer[place]
	// driver and reader are nil without a model. The holder of the bus owns the reader.
	driver *meter.Model
	reader *meter.Meter
}

// place is where a device is. Configuring it can give it another.
type place struct {
	url  *url
	unit uint8
}

// deviceOf returns the device of a meter that this protocol has attached.
func deviceOf(m protocol.Meter) *device {
	if simulated, ok := m.(*simulatedDevice); ok {
		return simulated.device
	}
	return m.(*device)
}

func (d *device) URL() protocol.URL { return d.place.Load().url }

func (d *device) Address() protocol.Address { return protocol.Address{Unit: int(d.place.Load().unit)} }

func (d *device) Health() protocol.Health { return d.bus.client.UnitHealth(d.place.Load().unit) }

// IgnoresAddress implements protocol.AnyAddress.
func (d *device) IgnoresAddress() bool {
	return d.driver != nil && d.driver.AnyUnit && d.place.Load().url.spec.Framing == frame.TCP
}

func (d *device) CheckReadable() error {
	if d.driver == nil {
		return problem.Invalidf("%s has no model, so it has raw access only", d.name).
			WithHint("declare one, or use readHolding and the like")
	}
	return nil
}

// hold lends the device's bus.
func (d *device) hold(ctx context.Context, use func(*client.Conn) error) error {
	return d.bus.client.Hold(ctx, d.bus.spec(d.place.Load().url), use)
}

func (d *device) Read(ctx context.Context, quantities []string) (result protocol.Result, _ error) {
	err := d.hold(ctx, func(c *client.Conn) (err error) {
		result, err = d.reader.Read(ctx, c, quantities)
		return err
	})
	return result, err
}

func (d *device) Info(ctx context.Context) (info map[string]any, _ error) {
	err := d.hold(ctx, func(c *client.Conn) (err error) {
		info, err = d.reader.Info(ctx, c)
		return err
	})
	return info, err
}
