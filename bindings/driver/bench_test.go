package driver

import (
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
)

// BenchmarkPacedLine polls 30 mixed meters on a pty that is paced as 19200 baud.
// The physical minimum is that of the frames of a steady poll: their bytes, the
// meters' reply delay, and the silence that the protocol or the meter demands.
func BenchmarkPacedLine(b *testing.B) {
	const delay = 10 * time.Millisecond
	names := []string{
		"herholdt-m3pro", "herholdt-m1pro-80a", "herholdt-interface", "legrand-emdx3", "finder-7e", "eastron-sdm630",
	}
	far, device := testkit.Pty(b)
	spec, _ := busurl.Parse("rtu://" + device + "?baud=19200")
	now := clock.System()
	line := wire.New(wire.Config{Clock: now, Pace: spec.Line, Delay: delay})
	var meters []*meter.Meter
	var simulated []*sim.Meter
	var stops []client.Stop
	for i := range 30 {
		m := &meter.Meter{Model: model(b, names[i%len(names)]), Unit: uint8(i + 1), Clock: now}
		config := sim.Config{Model: m.Model, Unit: m.Unit, Spec: spec, Clock: now, Seed: uint64(i)}
		s, err := sim.New(b.Context(), config)
		if err != nil {
			b.Fatal(err)
		}
		line.Add(s)
		meters = append(meters, m)
		simulated = append(simulated, s)
		stops = append(stops, client.Stop{Spec: &spec, Unit: m.Unit})
	}
	go func() { _ = line.Serve(b.Context(), transport.NewStream(far), spec) }() // it ends with the pty
	arbiter := client.New(now, transport.Dial)
	defer arbiter.Close()

	dead := func(i int) bool { return i%7 == 0 }
	// poll returns the minimum of its frames, and when the last live meter had been read.
	poll := func(some []client.Stop) (minimum, took time.Duration) {
		ctx := protocol.WithTracer(b.Context(), func(e protocol.Event) {
			d := spec.Line.Time(len(strings.Fields(e.Hex)))
			if e.Direction == protocol.Sent {
				pause := time.Duration(meters[e.Unit-1].Model.Pause) * time.Millisecond
				d += delay + max(busurl.Silence(spec.Line), pause)
			}
			minimum += d
		})
		start := time.Now()
		arbiter.Round(ctx, some, func(i int, c *client.Conn) error {
			_, err := meters[some[i].Unit-1].Read(ctx, c, nil)
			return err
		}, func(i int, err error) {
			if err == nil {
				took = time.Since(start)
			} else if !simulated[some[i].Unit-1].Station().Dead {
				b.Fatal(err)
			}
		})
		return minimum, took
	}
	var live []client.Stop
	for i, stop := range stops {
		if !dead(i) {
			live = append(live, stop)
		}
	}
	poll(stops)
	for b.Loop() {
		minimum, steady := poll(stops)
		_, healthy := poll(live)
		for i, s := range simulated {
			s.SetDead(dead(i))
		}
		_, first := poll(stops)
		_, later := poll(stops)
		b.ReportMetric(float64(steady), "ns/op")
		b.ReportMetric(float64(steady)/float64(minimum), "x-minimum")
		b.ReportMetric(float64(later)/float64(healthy), "x-healthy")
		b.ReportMetric(float64(first)/float64(healthy), "x-healthy-as-they-die")
		for _, s := range simulated {
			s.SetDead(false)
		}
	}
}
