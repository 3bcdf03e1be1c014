package rpc

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// pair returns the calling end of a connection in memory.
func pair(t *testing.T, handlers api.Handlers) *Peer {
	near, far := net.Pipe()
	server := NewPeer(far, handlers)
	client := NewPeer(near, api.Handlers{})
	t.Cleanup(func() {
		client.Close()
		server.Close()
	})
	return client
}

func TestAnErrorOfAnyLengthCrosses(t *testing.T) {
	// JSON takes six bytes for each of the last three.
	for _, filler := range []string{"x", "€", "<", "\x01", "\xff"} {
		long := "start " + strings.Repeat(filler, 1<<20) + " end"
		failure := &problem.Error{Code: problem.Invalid, Message: long, Hint: long}
		handlers := api.Handlers{}
		crash.Handle(handlers, func(context.Context, api.None) (api.None, error) { return api.None{}, failure })
		echo.Handle(handlers, func(ctx context.Context, _ string) (int64, error) {
			return io.Copy(io.Discard, api.StreamsOf(ctx).In)
		})
		peer := pair(t, handlers)

		_, ofResult := crash.Call(t.Context(), peer, api.None{})
		_, ofInput := echo.Call(api.WithStreams(t.Context(), api.Streams{In: iotest.ErrReader(failure)}), peer, "")
		for _, err := range []error{ofResult, ofInput} {
			e := problem.From(err)
			for _, text := range []string{e.Message, e.Hint} {
				hasEnds := strings.HasPrefix(text, "start ") && strings.HasSuffix(text, " end")
				if e.Code != problem.Invalid || !hasEnds || !utf8.ValidString(text) {
					t.Errorf("%q: %s: %.100s", filler, e.Code, text)
				}
			}
		}
	}
}

func TestAnOverlongTraceEndsNoConnection(t *testing.T) {
	handlers := api.Handlers{}
	crash.Handle(handlers, func(ctx context.Context, _ api.None) (api.None, error) {
		api.StreamsOf(ctx).Trace(protocol.Event{Bus: strings.Repeat("x", 1<<20)})
		return api.None{}, nil
	})
	ctx := protocol.WithTracer(t.Context(), func(protocol.Event) {})
	if _, err := crash.Call(ctx, pair(t, handlers), api.None{}); err != nil {
		t.Error(err)
	}
}
