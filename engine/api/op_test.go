package api

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"meterhost/engine/protocol"
)

const double Op[int, int] = "double"

var errOdd = errors.New("odd")

// doubler doubles any number, and also fails for an odd one.
func doubler() Handlers {
	h := Handlers{}
	double.Handle(h, func(_ context.Context, n int) (int, error) {
		if n%2 == 1 {
			return 2 * n, errOdd
		}
		return 2 * n, nil
	})
	return h
}

func TestAResultComesBackEvenWithAnError(t *testing.T) {
	if got, err := double.Call(t.Context(), doubler(), 4); got != 8 || err != nil {
		t.Error(got, err)
	}
	if got, err := double.Call(t.Context(), doubler(), 3); got != 6 || !errors.Is(err, errOdd) {
		t.Error(got, err)
	}
}

func TestACallFromAnotherProcessIsJSON(t *testing.T) {
	var out any
	if err := doubler().Call(t.Context(), "double", json.RawMessage("4"), &out); out != 8 || err != nil {
		t.Error(out, err)
	}
	out = nil
	if err := doubler().Call(t.Context(), "double", json.RawMessage(`"4"`), &out); out != nil || err == nil {
		t.Error(out, err)
	}
}

func TestAnUnknownOperationSaysToRestartTheHost(t *testing.T) {
	_, err := Now.Call(t.Context(), doubler(), None{})
	if err == nil || !strings.Contains(err.Error(), `"now": restart it`) {
		t.Error(err)
	}
}

func TestStreamsKeepTheTracerOfTheirContext(t *testing.T) {
	StreamsOf(t.Context()).Progress("nobody listens")

	var heard []string
	ctx := protocol.WithTracer(t.Context(), func(e protocol.Event) { heard = append(heard, e.Hex) })
	ctx = WithStreams(ctx, Streams{Progress: func(line string) { heard = append(heard, line) }})
	StreamsOf(ctx).Progress("half")
	StreamsOf(ctx).Trace(protocol.Event{Hex: "01"})
	protocol.TracerOf(ctx)(protocol.Event{Hex: "02"})
	if strings.Join(heard, " ") != "half 01 02" {
		t.Error(heard)
	}
}

func TestANewSiteStatusHasListsAndNoNulls(t *testing.T) {
	text, _ := json.Marshal(NewSiteStatus("mill"))
	const want = `{"name":"mill","path":"","timezone":"","state":"waiting","restarts":0,"droppedAlarms":0,` +
		`"meters":[],"polls":[],"jobs":[],"targets":[]}`
	if string(text) != want {
		t.Error(string(text))
	}
}
