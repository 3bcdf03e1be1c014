package rpc

import (
	"context"
	"errors"
	"os"
	"syscall"
	"testing"
)

func listenIdle(t *testing.T, dir string) *Server {
	t.Helper()
	s, err := Listen(dir, func() Session { return session{} })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func wantRenewed(t *testing.T, s *Server, want bool) {
	t.Helper()
	if renewed, err := s.Renew(); renewed != want || err != nil {
		t.Fatalf("Renew = %v, %v", renewed, err)
	}
}

func wantHostIn(t *testing.T, dir string) {
	t.Helper()
	peer, err := Dial(context.Background(), dir)
	if peer == nil {
		t.Fatalf("no host answers: %v", err)
	}
	peer.Close()
}

func TestADeletedSocketIsOpenedAgain(t *testing.T) {
	dir := t.TempDir()
	s := listenIdle(t, dir)
	wantRenewed(t, s, false)
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	wantRenewed(t, s, false)
	if err := os.Mkdir(dir, 0o750); err != nil {
		t.Fatal(err)
	}
	wantRenewed(t, s, true)
	wantHostIn(t, dir)
}

func TestAnotherHostKeepsItsSocket(t *testing.T) {
	dir := t.TempDir()
	first := listenIdle(t, dir)
	listenIdle(t, dir)
	wantRenewed(t, first, false)
	first.Close()
	wantHostIn(t, dir)
}

func TestAFullQueueIsAFrozenHost(t *testing.T) {
	dir := t.TempDir()
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer syscall.Close(fd)
	t.Chdir(dir) // an address is short
	if err := syscall.Bind(fd, &syscall.SockaddrUnix{Name: SocketName}); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Listen(fd, 1); err != nil {
		t.Fatal(err)
	}
	for range 10 {
		peer, err := Dial(context.Background(), dir)
		if errors.Is(err, ErrFrozen) {
			return
		}
		if peer == nil {
			t.Fatalf("the host is taken for absent: %v", err)
		}
		defer peer.Close()
	}
	t.Error("the queue never filled")
}
