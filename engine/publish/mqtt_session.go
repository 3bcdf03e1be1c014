package publish

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/url"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"meterhost/store/problem"
)

// message is sent with QoS 1.
type message struct {
	topic   string
	payload []byte
	retain  bool
}

// session is one connection to a broker. It makes paho obey contexts, and leaves
// reconnecting and resending to the forwarder.
type session struct {
	socket net.Conn
	client paho.Client
	// alive ends with the connection, and has the reason as its cause.
	alive context.Context
	end   context.CancelCauseFunc
}

// dial opens the socket itself, since paho would use a proxy from the environment.
func dial(ctx context.Context, t Target, clientID string, will message) (*session, error) {
	config, err := t.tlsConfig()
	if err != nil {
		return nil, err
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", t.address())
	if err != nil {
		return nil, err
	}
	s, conn := &session{socket: socket}, socket
	s.alive, s.end = context.WithCancelCause(context.Background())
	if t.secure {
		secured := tls.Client(socket, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			s.drop()
			return nil, err
		}
		conn = secured
	}
	o := paho.NewClientOptions().SetProtocolVersion(4).SetAutoReconnect(false).SetLogger(slog.New(slog.DiscardHandler)).
		SetClientID(clientID).SetUsername(t.options.Username).SetPassword(t.options.Password).
		SetBinaryWill(will.topic, will.payload, 1, will.retain).SetKeepAlive(time.Minute).SetPingTimeout(30 * time.Second).
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return conn, nil }).
		SetConnectionLostHandler(func(_ paho.Client, err error) { s.end(err) })
	o.Servers, o.MaxIncomingPacketSize = []*url.URL{{Scheme: "tcp", Host: t.address()}}, 64<<10
	s.client = paho.NewClient(o)
	if err = s.await(ctx, s.client.Connect()); err == nil {
		return s, nil
	}
	s.drop()
	switch {
	case errors.Is(err, packets.ErrorRefusedNotAuthorised), errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword):
		err = problem.New(problem.Forbidden, "the broker refuses the login: %w", err).WithHint("check username and password")
	case errors.Is(err, packets.ErrorRefusedIDRejected):
		err = problem.New(problem.Forbidden, "the broker refuses the client identifier %q", clientID).WithHint("set one that it allows as clientId")
	}
	return nil, err
}

func (s *session) await(ctx context.Context, token paho.Token) error {
	select {
	case <-token.Done():
	case <-s.alive.Done():
	case <-ctx.Done():
	}
	select {
	case <-token.Done():
		return token.Error()
	default:
		return cmp.Or(ctx.Err(), context.Cause(s.alive))
	}
}

// publish sends messages in order, with at most window of them unacknowledged. It
// returns how many, from the first on, the broker has acknowledged.
func (s *session) publish(ctx context.Context, messages []message, window int) (int, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	tokens, room := make(chan paho.Token, window), make(chan struct{}, window)
	go func() { // Publish blocks while the socket does
		for _, m := range messages {
			select {
			case room <- struct{}{}:
			case <-ctx.Done():
			}
			if ctx.Err() != nil {
				return
			}
			tokens <- s.client.Publish(m.topic, 1, m.retain, m.payload)
		}
	}()
	for i := range messages {
		select {
		case token := <-tokens:
			if err := s.await(ctx, token); err != nil {
				return i, err
			}
			<-room
		case <-s.alive.Done():
			return i, context.Cause(s.alive)
		case <-ctx.Done():
			return i, ctx.Err()
		}
	}
	return len(messages), context.Cause(s.alive)
}

// close says a last word. If that is not acknowledged it just drops the connection,
// so that the broker sends the will.
func (s *session) close(last message) {
	ctx, cancel := context.WithTimeout(s.alive, farewell)
	defer cancel()
	if _, err := s.publish(ctx, []message{last}, 1); err == nil {
		s.client.Disconnect(uint(farewell.Milliseconds()))
	}
	s.drop()
}

func (s *session) drop() {
	s.end(net.ErrClosed)
	_ = s.socket.Close()
}
