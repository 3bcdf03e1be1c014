package rpc

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"meterhost/engine/api"
	"meterhost/store/disk"
	"meterhost/store/problem"
)

const (
	dialTimeout = 5 * time.Second
	acceptRetry = 100 * time.Millisecond
)

// Session serves one connection.
type Session interface {
	api.Caller
	Close()
}

// Server is a data folder's socket.
type Server struct {
	dir  string
	open func() Session
	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup

	// mu guards the socket, which Renew replaces.
	mu     sync.Mutex
	socket *socket
}

// Listen opens the socket of a data folder, in place of any stale one. The caller
// must hold the folder's lock.
func Listen(dir string, open func() Session) (*Server, error) {
	s := &Server{dir: dir, open: open}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := s.listen(); err != nil {
		s.stop()
		return nil, err
	}
	return s, nil
}

func (s *Server) listen() error {
	socket, err := listen(s.dir)
	if err != nil {
		return problem.New(problem.Storage, "cannot open the socket in %s: %w", s.dir, err).
			WithHint("%s", disk.Cure(err, "put the data folder on a local disk"))
	}
	s.socket = socket
	s.work.Go(func() { s.accept(socket) })
	return nil
}

func (s *Server) accept(listener net.Listener) {
	for s.ctx.Err() == nil {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			s.work.Go(func() { s.serve(conn) })
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of descriptors for now
			select {
			case <-s.ctx.Done():
			case <-time.After(acceptRetry):
			}
		}
	}
}

func (s *Server) serve(conn net.Conn) {
	session := s.open()
	defer session.Close()
	peer := NewPeer(conn, session)
	defer peer.Close()
	select {
	case <-peer.Lost():
	case <-s.ctx.Done():
	}
}

// Renew opens the socket again if it has been deleted, and reports whether it has
// done so. It waits while the folder is missing, or another host answers there.
func (s *Server) Renew() (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil || s.socket.inPlace() {
		return false, nil
	}
	if _, err := os.Stat(s.dir); err != nil {
		return false, nil
	}
	conn, err := dialBriefly(s.ctx, s.dir)
	if err == nil {
		return false, conn.Close()
	}
	if notAccepting(err) {
		return false, nil
	}
	lost := s.socket
	if err := s.listen(); err != nil {
		return false, err
	}
	return true, lost.Close()
}

// Close ends all connections and removes the socket.
func (s *Server) Close() {
	s.stop()
	s.mu.Lock()
	s.socket.remove()
	s.socket.Close()
	s.mu.Unlock()
	s.work.Wait()
}

// Dial connects to the host of a data folder. It returns nil if none is running.
func Dial(ctx context.Context, dir string) (*Peer, error) {
	conn, err := dialBriefly(ctx, dir)
	switch {
	case err == nil:
		return NewPeer(conn, api.Handlers{}), nil
	case ctx.Err() == nil && notAccepting(err):
		return nil, problem.New(problem.Timeout, "%w", ErrFrozen).WithHint(FrozenCure)
	case errors.Is(err, fs.ErrPermission):
		whose := disk.Whose(filepath.Join(dir, disk.SocketName))
		return nil, problem.New(problem.Forbidden, "this user may not use the data folder %s", dir).
			WithHint("run the command as the host's user, or join its group%s", whose)
	}
	return nil, ctx.Err()
}

func dialBriefly(ctx context.Context, dir string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return dial(ctx, dir)
}

// notAccepting tells whether a host is there, but has let its queue of callers fill up.
func notAccepting(err error) bool {
	return errors.Is(err, syscall.EAGAIN) || errors.Is(err, context.DeadlineExceeded)
}
