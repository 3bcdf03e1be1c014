package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

const (
	echo  api.Op[string, int64]      = "echo"
	wait  api.Op[api.None, string]   = "wait"
	crash api.Op[api.None, api.None] = "crash"
)

type session struct{ api.Handlers }

func (session) Close() {}

func serve(t *testing.T, dir string) *Server {
	h := api.Handlers{}
	echo.Handle(h, func(ctx context.Context, note string) (int64, error) {
		s := api.StreamsOf(ctx)
		s.Progress(note)
		if s.Trace != nil {
			s.Trace(protocol.Event{Hex: "01 03"})
		}
		return io.Copy(s.Out, s.In)
	})
	wait.Handle(h, func(ctx context.Context, _ api.None) (string, error) {
		api.StreamsOf(ctx).Progress("waiting")
		<-ctx.Done()
		return "half done", problem.New(problem.Unconfirmed, "stopped").WithHint("look")
	})
	crash.Handle(h, func(context.Context, api.None) (api.None, error) { panic("oops") })
	server, err := Listen(dir, func() Session { return session{h} })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

func connect(t *testing.T, dir string) *Peer {
	peer, err := Dial(t.Context(), dir)
	if peer == nil {
		t.Fatal("no host:", err)
	}
	t.Cleanup(func() { peer.Close() })
	return peer
}

func TestStreamsCrossASocketInALongPathOverAStaleOne(t *testing.T) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	path := filepath.Join(dir, "meterhost.sock")
	if err := errors.Join(os.Mkdir(dir, 0o755), os.WriteFile(path, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	if peer, err := Dial(t.Context(), dir); peer != nil || err != nil {
		t.Fatal("a stale socket gives", peer, err)
	}
	serve(t, dir)
	if info, err := os.Stat(path); runtime.GOOS != "windows" && (err != nil || info.Mode() != os.ModeSocket|0o660) {
		t.Error(info.Mode(), err)
	}
	in := bytes.Repeat([]byte("0123456789\n"), 100_000)
	var out bytes.Buffer
	var notes []string
	ctx := api.WithStreams(t.Context(), api.Streams{
		In:       bytes.NewReader(in),
		Out:      &out,
		Progress: func(line string) { notes = append(notes, line) },
		Trace:    func(e protocol.Event) { notes = append(notes, e.Hex) },
	})
	n, err := echo.Call(ctx, connect(t, dir), "hello")
	if err != nil || n != int64(len(in)) || !bytes.Equal(out.Bytes(), in) || strings.Join(notes, ",") != "hello,01 03" {
		t.Error(n, err, notes)
	}
}

func TestACancelledCallStillBringsItsAnswer(t *testing.T) {
	dir := t.TempDir()
	serve(t, dir)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ctx = api.WithStreams(ctx, api.Streams{Progress: func(string) { cancel() }})
	result, err := wait.Call(ctx, connect(t, dir), api.None{})
	if result != "half done" || problem.CodeOf(err) != problem.Unconfirmed || err.Error() != "stopped: look" {
		t.Error(result, err)
	}
}

func TestFaultsEndOneCallOnly(t *testing.T) {
	dir := t.TempDir()
	server := serve(t, dir)
	peer := connect(t, dir)
	if _, err := crash.Call(t.Context(), peer, api.None{}); err == nil || !strings.Contains(err.Error(), "oops") {
		t.Error(err)
	}
	_, err := api.Now.Call(t.Context(), peer, api.None{})
	if err == nil || !strings.Contains(err.Error(), "restart it") {
		t.Error(err)
	}
	_, closed := io.Pipe()
	closed.Close()
	ctx := api.WithStreams(t.Context(), api.Streams{In: strings.NewReader("x"), Out: closed})
	if _, err := echo.Call(ctx, peer, ""); !errors.Is(err, io.ErrClosedPipe) {
		t.Error(err)
	}
	ctx = api.WithStreams(t.Context(), api.Streams{Progress: func(string) { go server.Close() }})
	if _, err := wait.Call(ctx, peer, api.None{}); !errors.Is(err, ErrLost) {
		t.Error(err)
	}
}
