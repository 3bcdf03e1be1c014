package publish

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"hash/maphash"
	"maps"
	"slices"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	// inFlight is how many messages may wait for their acknowledgement.
	inFlight = 20
	// MQTT 3.1.1 has no way to refuse a message but to hang up. A reading counts as
	// refused when that is the answer to it alone on so many connections in a row.
	maxHangUps = 5
)

// mqttSink sends readings, and keeps the retained messages up to date.
type mqttSink struct {
	target    Target
	config    Config
	clientID  string
	topics    topics
	dashboard *dashboard

	session *session
	// meters has those whose availability is published.
	meters map[string]bool
	// retained has a hash of what each topic was given on this connection.
	retained map[string]uint64
	seed     maphash.Seed
	// sendAlone is how many readings are still to be sent one by one after a hang-up.
	sendAlone int
	// hangUps counts the connections in a row that ended on one reading, sent alone.
	hangUps int
}

func newMQTTSink(t Target, c Config, folder string, d *dashboard) *mqttSink {
	const portableID = 23 // letters and digits, which every broker must accept
	defaultID := "meterhost" + digest(folder, c.Site, t.name)
	return &mqttSink{
		target:    t,
		config:    c,
		clientID:  cmp.Or(t.options.ClientID, defaultID[:portableID]),
		topics:    topics(t.options.Topic + "/" + topicLevel(c.Site)),
		dashboard: d,
		meters:    map[string]bool{},
		seed:      maphash.MakeSeed(),
	}
}

// digest returns 16 hex digits.
func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:8])
}

func availability(topic string, online bool) message {
	if online {
		return retainedMessage(topic, []byte("online"))
	}
	return retainedMessage(topic, []byte("offline"))
}

func (s *mqttSink) connect(ctx context.Context) error {
	meters, err := s.config.Store.Meters(s.config.Site)
	if err != nil {
		return err
	}
	for _, m := range meters {
		if !m.Virtual() && reading.Match(s.target.options.Meters, m.Name) {
			s.meters[m.Name] = true
		}
	}
	if err := s.openSession(ctx); err != nil {
		s.hangUps = 0 // a broker that is down hangs up on any reading
		return err
	}
	return nil
}

// openSession assumes that the broker has lost what it retained, and says that the site is online.
func (s *mqttSink) openSession(ctx context.Context) error {
	will := availability(s.topics.status(), false)
	session, err := dial(ctx, s.target, s.clientID, will)
	if err != nil {
		return err
	}
	s.session = session
	s.retained = map[string]uint64{}
	if s.dashboard != nil {
		s.dashboard.touchAll()
	}
	return s.retain(ctx, []message{availability(s.topics.status(), true)})
}

func (s *mqttSink) send(ctx context.Context, readings []reading.Reading) (int, error) {
	if s.hangUps >= maxHangUps {
		s.hangUps = 0
		err := problem.New(problem.BadValue, "the broker hangs up whenever it is sent").
			WithHint("check the broker's limit on message size and its access rules")
		return 0, refusal{error: err, onlyFirst: true}
	}
	window := inFlight
	if s.sendAlone > 0 {
		window = 1
	}
	messages := make([]message, len(readings))
	for i, r := range readings {
		messages[i] = message{topic: s.topics.reading(r.Meter), payload: readingPayload(r)}
		s.meters[r.Meter] = true
	}
	sent, err := s.session.publish(ctx, messages, window)
	s.sendAlone = max(s.sendAlone-sent, 0)
	if sent > 0 {
		s.hangUps = 0
	}
	hungUp := err != nil && sent < len(readings) && ctx.Err() == nil && !timedOut(err)
	if hungUp {
		s.sendAlone = inFlight // any of those in flight may be to blame
		if window == 1 {
			s.hangUps++
		}
	}
	return sent, err
}

func (s *mqttSink) idle(ctx context.Context) error {
	var messages []message
	for _, name := range slices.Sorted(maps.Keys(s.meters)) {
		online := s.config.Online == nil || s.config.Online(name)
		messages = append(messages, availability(s.topics.meterStatus(name), online))
	}
	if err := s.retain(ctx, messages); err != nil {
		return err
	}
	if s.dashboard == nil {
		return nil
	}
	for _, d := range s.dashboard.takeTouched() {
		messages := d.messages(s.topics, s.target.options.DiscoveryPrefix, s.config.Clock.Now())
		if err := s.retain(ctx, messages); err != nil {
			return err
		}
	}
	return nil
}

// retain sends those messages that the broker does not have yet.
func (s *mqttSink) retain(ctx context.Context, messages []message) error {
	messages = slices.DeleteFunc(messages, func(m message) bool {
		hash := maphash.Bytes(s.seed, m.payload)
		known := s.retained[m.topic] == hash
		s.retained[m.topic] = hash
		return known
	})
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	_, err := s.session.publish(ctx, messages, inFlight)
	return err
}

func (s *mqttSink) disconnect() {
	if s.session != nil {
		s.session.close(availability(s.topics.status(), false))
		s.session = nil
	}
}
