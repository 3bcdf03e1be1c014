package driver

import (
	"context"
	"sync"
	"testing"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
)

// stalledPort says that it has been asked, and answers when the context ends.
type stalledPort struct{ asked *sync.WaitGroup }

func (p stalledPort) Do(ctx context.Context, _ frame.Request) ([]byte, error) {
	p.asked.Done()
	<-ctx.Done()
	return nil, ctx.Err()
}

func (p stalledPort) Probe(ctx context.Context, r frame.Request) ([]byte, error) {
	return p.Do(ctx, r)
}

func TestSilentMetersKeepNoBusFromItsDriver(t *testing.T) {
	const buses = 30
	m := model(t, "eastron-sdm630")
	spec, _ := busurl.Parse("tcp://127.0.0.1")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var asked sync.WaitGroup
	asked.Add(buses)
	ended := make(chan error, buses)
	for range buses {
		go func() {
			io := &meter.IO{Model: m, Port: stalledPort{&asked}, Spec: &spec, Unit: 1, Clock: clock.System()}
			_, err := m.Identify(ctx, io, nil)
			ended <- err
		}()
	}
	asked.Wait() // all are waiting for their meters at once
	cancel()
	for range buses {
		if err := <-ended; err == nil {
			t.Error("a silent meter was identified")
		}
	}
	if busy := m.Code.(*builtInCode).busy.Load(); busy != 0 {
		t.Errorf("%d runtimes were not given back", busy)
	}
}
