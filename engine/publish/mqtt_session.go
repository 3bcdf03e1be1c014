package publish

import (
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

const (
	mqttVersion311 = 4
	// atLeastOnce is the QoS of every message.
	atLeastOnce = 1
	keepAlive   = time.Minute
	pingTimeout = 30 * time.Second
	// maxIncomingPacket is ample, since the broker sends only acknowledgements.
	maxIncomingPacket = 64 << 10
)

type message struct {
	topic   string
	payload []byte
	retain  bool
}

func retainedMessage(topic string, payload []byte) message {
	return message{topic: topic, payload: payload, retain: true}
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
	s := &session{socket: socket}
	s.alive, s.end = context.WithCancelCause(context.Background())
	conn := socket
	if t.secure {
		secured := tls.Client(socket, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			s.drop()
			return nil, err
		}
		conn = secured
	}
	s.client = paho.NewClient(s.clientOptions(conn, t, clientID, will))
	if err := s.await(ctx, s.client.Connect()); err != nil {
		s.drop()
		return nil, loginProblem(err, clientID)
	}
	return s, nil
}

func (s *session) clientOptions(conn net.Conn, t Target, clientID string, will message) *paho.ClientOptions {
	o := paho.NewClientOptions().
		SetProtocolVersion(mqttVersion311).
		SetAutoReconnect(false).
		SetLogger(slog.New(slog.DiscardHandler)).
		SetClientID(clientID).
		SetUsername(t.options.Username).
		SetPassword(t.options.Password).
		SetBinaryWill(will.topic, will.payload, atLeastOnce, will.retain).
		SetKeepAlive(keepAlive).
		SetPingTimeout(pingTimeout).
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return conn, nil }).
		SetConnectionLostHandler(func(_ paho.Client, err error) { s.end(err) })
	o.Servers = []*url.URL{{Scheme: "tcp", Host: t.address()}}
	o.MaxIncomingPacketSize = maxIncomingPacket
	return o
}

// loginProblem adds the cure to a broker's refusal, and leaves other errors as they are.
func loginProblem(err error, clientID string) error {
	switch {
	case errors.Is(err, packets.ErrorRefusedNotAuthorised), errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword):
		return problem.New(problem.Forbidden, "the broker refuses the login: %w", err).
			WithHint("check username and password")
	case errors.Is(err, packets.ErrorRefusedIDRejected):
		return problem.New(problem.Forbidden, "the broker refuses the client identifier %q", clientID).
			WithHint("set one that it allows as clientId")
	}
	return err
}

// await waits for a token. If it is done, that counts, also when the connection has just ended.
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
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return context.Cause(s.alive)
}

// publish sends messages in order, with at most window of them unacknowledged. It
// returns how many, from the first on, the broker has acknowledged.
func (s *session) publish(ctx context.Context, messages []message, window int) (int, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	tokens := make(chan paho.Token, window)
	room := make(chan struct{}, window)
	go func() { // Publish blocks while the socket does
		for _, m := range messages {
			select {
			case room <- struct{}{}:
			case <-ctx.Done():
			}
			if ctx.Err() != nil {
				return
			}
			tokens <- s.client.Publish(m.topic, atLeastOnce, m.retain, m.payload)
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

// close sends a last message. If that is not acknowledged it just drops the connection,
// so that the broker sends the will.
func (s *session) close(last message) {
	ctx, cancel := context.WithTimeout(s.alive, closeTimeout)
	defer cancel()
	if _, err := s.publish(ctx, []message{last}, 1); err == nil {
		s.client.Disconnect(uint(closeTimeout.Milliseconds()))
	}
	s.drop()
}

func (s *session) drop() {
	s.end(net.ErrClosed)
	_ = s.socket.Close()
}
