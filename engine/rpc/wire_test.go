package rpc

import (
	"context"
	"io"
	"net"
	"testing"

	"meterhost/engine/api"
)

// A command may be of another release than the host, so the frames must stay as they are.
func TestFramesOnTheWire(t *testing.T) {
	handlers := api.Handlers{}
	echo.Handle(handlers, func(ctx context.Context, _ string) (int64, error) {
		streams := api.StreamsOf(ctx)
		return io.Copy(streams.Out, streams.In)
	})
	near, far := net.Pipe()
	defer NewPeer(far, handlers).Close()
	for _, step := range []struct{ send, want string }{
		{`{"kind":"call","id":7,"op":"echo","size":2}` + "\n" + `""`, `{"kind":"pull","id":7}` + "\n"},
		{
			`{"kind":"input","id":7,"size":3}` + "\nabc",
			`{"kind":"output","id":7,"size":3}` + "\nabc" + `{"kind":"pull","id":7}` + "\n",
		},
		{`{"kind":"input","id":7}` + "\n", `{"kind":"result","id":7,"size":1}` + "\n3"},
	} {
		if _, err := io.WriteString(near, step.send); err != nil {
			t.Fatal(err)
		}
		got := make([]byte, len(step.want))
		if _, err := io.ReadFull(near, got); err != nil || string(got) != step.want {
			t.Fatalf("%q is answered by %q, %v", step.send, got, err)
		}
	}
}

func TestWhatIsNoMessageEndsTheConnection(t *testing.T) {
	for _, head := range []string{"hello", `{"kind":"call","size":-1}`, `{"kind":"call","size":134217729}`} {
		near, far := net.Pipe()
		peer := NewPeer(far, api.Handlers{})
		if _, err := io.WriteString(near, head+"\n"); err != nil {
			t.Fatal(err)
		}
		<-peer.Lost()
		peer.Close()
	}
}
