package rpc

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/api"
)

const patience = 15 * time.Second

func expectFrozen(t *testing.T, call func(context.Context) error) {
	t.Helper()
	start := time.Now()
	err := call(WithPatience(t.Context(), patience))
	if took := time.Since(start); !errors.Is(err, ErrFrozen) || took < patience || took > patience+2*time.Second {
		t.Errorf("after %v: %v", took, err)
	}
}

func TestAHostThatReadsNothingIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		peer := NewPeer(near, api.Handlers{})
		defer peer.Close()
		// A goroutine that waits for a mutex stops the test's clock, and the probe would.
		peer.liveness.probing.Store(true)
		expectFrozen(t, func(ctx context.Context) error {
			_, err := echo.Call(ctx, peer, "")
			return err
		})
		if _, err := echo.Call(t.Context(), peer, ""); !errors.Is(err, ErrFrozen) {
			t.Error("the next call gives", err)
		}
	})
}

func TestAHostThatGetsStuckInACallIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handlers := api.Handlers{}
		api.GetStatus.Handle(handlers, func(ctx context.Context, _ api.None) (api.Status, error) {
			<-ctx.Done()
			return api.Status{}, nil
		})
		wait.Handle(handlers, func(ctx context.Context, _ api.None) (string, error) {
			api.StreamsOf(ctx).Progress("begun")
			<-ctx.Done()
			return "", nil
		})
		expectFrozen(t, func(ctx context.Context) error {
			_, err := wait.Call(ctx, pair(t, handlers), api.None{})
			return err
		})
	})
}

// slowPipe takes an hour for each read and write.
type slowPipe struct{ text io.Reader }

func (p slowPipe) Read(data []byte) (int, error) {
	time.Sleep(time.Hour)
	return p.text.Read(data)
}

func (slowPipe) Write(data []byte) (int, error) {
	time.Sleep(time.Hour)
	return len(data), nil
}

func TestALongCallOfALiveHostIsNotCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handlers := api.Handlers{}
		api.GetStatus.Handle(handlers, func(context.Context, api.None) (api.Status, error) { return api.Status{}, nil })
		echo.Handle(handlers, func(ctx context.Context, _ string) (int64, error) {
			time.Sleep(time.Hour)
			streams := api.StreamsOf(ctx)
			text, err := io.ReadAll(streams.In)
			if err != nil {
				return 0, err
			}
			n, err := streams.Out.Write(text)
			return int64(n), err
		})
		peer := pair(t, handlers)
		pipe := slowPipe{strings.NewReader("text")}
		ctx := api.WithStreams(WithPatience(t.Context(), patience), api.Streams{In: pipe, Out: pipe})
		if n, err := echo.Call(ctx, peer, ""); n != 4 || err != nil {
			t.Error(n, err)
		}
		time.Sleep(time.Hour) // as at an idle REPL
		if _, err := api.GetStatus.Call(ctx, peer, api.None{}); err != nil {
			t.Error(err)
		}
	})
}
