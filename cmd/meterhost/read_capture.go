package main

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"meterhost/engine/modbus/sim"
	"meterhost/engine/protocol"
)

// startCapture returns a context whose calls add what the meter answers to a capture. --trace goes on working.
func startCapture(ctx context.Context, t target, bus string) (context.Context, *sim.Capture) {
	capture := &sim.Capture{Model: t.model, Bus: bus, Unit: t.unit, Time: time.Now().Truncate(time.Second)}
	trace := protocol.TracerOf(ctx)
	ctx = protocol.WithTracer(ctx, func(e protocol.Event) {
		if e.Answer != nil {
			capture.Reads = append(capture.Reads, *e.Answer)
		}
		if trace != nil {
			trace(e)
		}
	})
	return ctx, capture
}

// saveCapture writes JSON with a line for each read, or no file if the meter has answered none.
func saveCapture(path string, capture *sim.Capture) error {
	if len(capture.Reads) == 0 {
		return nil
	}
	oneLine, err := json.Marshal(capture)
	if err != nil {
		return err
	}
	const startOfRead = `{"function"`
	return writeText(path, strings.ReplaceAll(string(oneLine), startOfRead, "\n  "+startOfRead)+"\n")
}
