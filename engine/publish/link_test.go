package publish

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// link relays connections to a server, as a network that can break or fall silent.
type link struct {
	address       string
	refuse, stall atomic.Bool
	swallowed     atomic.Int64

	mu    sync.Mutex
	conns []net.Conn
}

func newLink(t testing.TB, server string) *link {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	l := &link{address: listener.Addr().String()}
	t.Cleanup(func() {
		listener.Close()
		l.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", server)
			if err != nil {
				near.Close()
				continue
			}
			l.mu.Lock()
			l.conns = append(l.conns, near, far)
			l.mu.Unlock()
			go l.relay(near, far)
			go l.relay(far, near)
		}
	}()
	return l
}

func (l *link) relay(from io.Reader, to io.WriteCloser) {
	defer to.Close()
	for buffer := make([]byte, 4096); ; {
		n, err := from.Read(buffer)
		if err != nil || l.refuse.Load() {
			return
		}
		if l.stall.Load() {
			l.swallowed.Add(int64(n))
		} else if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

func (l *link) cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
}

// closesPromptly tells Close from one that waits for the shortest time-out.
func closesPromptly(t *testing.T, f *Forwarder) {
	t.Helper()
	closed := make(chan struct{})
	go func() {
		f.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(connectTimeout * 2 / 3):
		t.Fatalf("closing waits for %s", f.target)
	}
}
