//go:build unix

package publish

import (
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"meterhost/engine/testkit"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// mosquitto has an open port, and one that wants TLS, a certificate and a login.
type mosquitto struct {
	*server
	sub, url, secure string
}

func startMosquitto(t *testing.T, settings string) *mosquitto {
	t.Parallel()
	program := testkit.Program(t, "mosquitto", "/usr/sbin/mosquitto")
	passwd := testkit.Program(t, "mosquitto_passwd")
	sub := testkit.Program(t, "mosquitto_sub")
	m := &mosquitto{sub: sub, server: newServer(t, "nobody"), secure: testkit.FreeAddress(t)}
	_, port, _ := net.SplitHostPort(m.secure)
	m.run(passwd, "-b", m.write("passwords", ""), "host", secret)
	config := m.write("mosquitto.conf", fmt.Sprintf(`per_listener_settings true
persistence true
max_queued_messages 0
set_tcp_nodelay true
log_type all
%s
listener %s 127.0.0.1
password_file passwords
cafile ca.crt
certfile server.crt
keyfile server.key
require_certificate true
listener %s 127.0.0.1
allow_anonymous true
`, settings, port, m.port))
	m.url = "mqtt://" + m.address
	m.command = []string{program, "-c", config}
	m.start()
	return m
}

// subscriber is a mosquitto_sub whose session outlasts the broker's restarts.
type subscriber struct {
	t *testing.T
	transcript
}

func (m *mosquitto) subscribe(id string) *subscriber {
	s := &subscriber{t: m.t}
	cmd := m.program(m.sub, "-h", "127.0.0.1", "-p", m.port, "-i", id, "-c", "-q", "1", "-t", "#", "-F", "%t\t%p")
	cmd.Stdout = s
	check(m.t, cmd.Start())
	m.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	m.awaitLog("SUBACK to " + id)
	return s
}

func (m *mosquitto) awaitLog(words string) {
	testkit.Eventually(m.t, words, func() bool { return strings.Contains(m.log.String(), words) })
}

// payloads lists what came on the topics that end with a suffix.
func (s *subscriber) payloads(suffix string) (all []string) {
	for line := range strings.Lines(s.String()) {
		topic, payload, _ := strings.Cut(line, "\t")
		if strings.HasSuffix(topic, suffix) && strings.HasSuffix(line, "\n") {
			all = append(all, strings.TrimSpace(payload))
		}
	}
	return all
}

func (s *subscriber) expect(suffix string, payloads ...string) {
	s.t.Helper()
	testkit.Eventually(s.t, suffix, func() bool { return len(s.payloads(suffix)) >= len(payloads) })
	wantLines(s.t, s.payloads(suffix), payloads)
}

func TestMQTTOutage(t *testing.T) {
	m := startMosquitto(t, "")
	sub, s := m.subscribe("reader"), newSite(t, "site")
	n := outage(t, s, s.publish(m.url, Options{}), func() { m.stop(syscall.SIGTERM) }, m.start)
	s.add(s.reading("end", epoch, "power=0"))
	testkit.Eventually(t, "the last reading", func() bool { return strings.Contains(sub.String(), "/end/reading") })
	var lines []string
	seen := map[string]bool{}
	for _, payload := range slices.Concat(sub.payloads("/a/reading"), sub.payloads("/b/reading")) {
		var r struct {
			Meter  string
			Time   time.Time
			Values map[string]json.Number
		}
		check(t, json.Unmarshal([]byte(payload), &r))
		if !seen[payload] { // QoS 1 may repeat
			lines = append(lines, fmt.Sprintf("%s %d %s", r.Meter, r.Time.Unix(), r.Values["energy_import"]))
		}
		seen[payload] = true
	}
	wantLines(t, lines, counted(n))
}

func TestMQTTWithTLSAndLogin(t *testing.T) {
	m := startMosquitto(t, "")
	sub, s := m.subscribe("reader"), newSite(t, "Süd/1")
	r := s.reading("a+b #2 100%\uffff", epoch.Add(time.Millisecond),
		"energy_import=18446744073709551615", "power_factor=-0.98")
	r.Serial = "A1"
	s.add(r)
	good := Options{
		Username: "host", Password: secret,
		CA: m.path("ca.crt"), Cert: m.path("client.crt"), Key: m.path("client.key"),
	}
	for _, c := range []struct {
		spoil func(*Options)
		code  problem.Code
		words string
	}{
		{func(o *Options) { o.Password += "x" }, problem.Forbidden, "refuses the login"},
		{func(o *Options) { o.CA = "" }, problem.Unreachable, "not trusted"},
		{func(o *Options) { o.CA = m.path("absent") }, problem.Invalid, "cannot be read"},
		{func(o *Options) { o.CA = m.path("passwords") }, problem.Invalid, "holds no certificate"},
		{func(o *Options) { o.Key = m.path("ca.key") }, problem.Invalid, "does not match"},
		{func(o *Options) { o.Cert, o.Key = "", "" }, problem.Unreachable, "connection failed"},
	} {
		o := good
		c.spoil(&o)
		f := s.publish("mqtts://"+m.secure+"/acme/meters", o)
		wantProblem(t, drain(f), c.code, c.words)
		f.Close()
	}
	check(t, drain(s.publish("mqtts://"+m.secure+"/acme/meters", good)))
	sub.expect("acme/meters/Süd%2F1/a%2Bb %232 100%25%EF%BF%BF/reading",
		`{"site":"Süd/1","meter":"a+b #2 100%`+"\uffff"+`","serial":"A1","time":"2026-01-01T00:00:00.001Z",`+
			`"values":{"energy_import":18446744073709551615,"power_factor":-0.98},`+
			`"units":{"energy_import":"kWh","power_factor":""}}`)
}

func TestMQTTAvailability(t *testing.T) {
	m := startMosquitto(t, "")
	sub, s := m.subscribe("reader"), newSite(t, "site")
	link := newLink(t, m.address)
	check(t, s.Store.Declare(reading.Site{Name: "site"}, []reading.Meter{{Name: "a"}}))
	var online atomic.Bool
	s.Online = func(string) bool { return online.Load() }
	f := s.publish("mqtt://"+link.address, Options{})
	sub.expect("meterhost/site/a/status", "offline")
	online.Store(true)
	sub.expect("meterhost/site/a/status", "offline", "online")

	link.refuse.Store(true)
	link.cut()
	sub.expect("meterhost/site/status", "online", "offline") // the will
	link.refuse.Store(false)
	sub.expect("meterhost/site/status", "online", "offline", "online")
	f.Close()
	sub.expect("meterhost/site/status", "online", "offline", "online", "offline")
	m.awaitLog("DISCONNECT from meterhost")
	m.subscribe("late").expect("meterhost/site/status", "offline")
}

func TestMQTTRefusal(t *testing.T) {
	m := startMosquitto(t, "max_packet_size 400")
	sub, s := m.subscribe("reader"), newSite(t, "site")
	s.count(0, 30)
	s.add(s.reading("a", epoch.Add(-time.Second), strings.Repeat("x", 200)+"=1"))
	s.count(30, 60)
	f := s.publish(m.url, Options{})
	caughtUp(t, f)
	wantProblem(t, drain(f), problem.BadValue, `skipped: 1, the last of "a" at 2025-12-31T23:59:59.000Z`)
	want(t, f.Status().Sent, 120)
	testkit.Eventually(t, "the other readings", func() bool {
		payloads := sub.payloads("/reading")
		slices.Sort(payloads)
		return len(slices.Compact(payloads)) == 120
	})
}

func TestCloseWhileStalled(t *testing.T) {
	m := startMosquitto(t, "")
	s, link := newSite(t, "site"), newLink(t, m.address)
	f := s.publish("mqtt://"+link.address, Options{})
	check(t, drain(f))
	link.stall.Store(true)
	s.count(0, 1000)
	testkit.Eventually(t, "the stalled write", func() bool { return link.swallowed.Load() > 0 })
	closesPromptly(t, f)
	want(t, s.restart(f).Status().Backlog, 2000)
}

func TestHomeAssistant(t *testing.T) {
	m := startMosquitto(t, "")
	sub, s := m.subscribe("reader"), newSite(t, "site")
	meter := reading.Meter{Name: "main", Model: "finder-7e", Multiplier: reading.FromInt(40, 0)}
	check(t, s.Store.Declare(reading.Site{Name: "site"}, []reading.Meter{meter}))
	f := s.publish(m.url, Options{Discovery: true})
	at := time.Now().Add(-12 * time.Hour)
	poll := func(serial string, values ...string) {
		for _, value := range values {
			at = at.Add(15 * time.Minute)
			r := s.reading("main", at, "energy_import="+value, "power=2.5", "voltage_l1=230")
			r.Serial = serial
			s.add(r)
			check(t, drain(f))
		}
	}
	poll("A", "100", "101", "0", "102", "9000")
	f = s.restart(f)
	poll("A", "103")
	s.add(
		s.reading("main", at.Add(-24*time.Hour), "energy_import=5", "power=7"),
		s.reading("main", at.Add(-time.Minute), "energy_import=102.9", "power=7"),
	)
	poll("B", "5000", "5001", "5002")
	f = s.restart(f)
	poll("B", "5003")
	// The old readings, sent again, now begin with the 5.
	f.Close()
	f = s.publish(m.url, Options{Discovery: true, Label: "again"})
	poll("B", "5004")

	testkit.Eventually(t, "the last total", func() bool {
		return slices.Contains(sub.payloads("/state/energy_import"), "4280")
	})
	wantLines(t, slices.Compact(sub.payloads("/state/energy_import")), strings.Fields("4040 4080 4120 4200 4240 4280"))
	wantLines(t, slices.Compact(sub.payloads("/state/power")), []string{"100"})
	want(t, len(sub.payloads("/reading")), 12+13)

	late := m.subscribe("late")
	late.expect("meterhost/site/main/state/voltage_l1", "230")
	// printf meterhost/site/main | sha256sum
	late.expect("homeassistant/sensor/meterhost_7810468fb074d70d/energy_import/config",
		`{"availability":[{"topic":"meterhost/site/status"},{"topic":"meterhost/site/main/status"}],`+
			`"availability_mode":"all",`+
			`"device":{"identifiers":["meterhost_7810468fb074d70d"],"model":"finder-7e","name":"site main"},`+
			`"device_class":"energy","name":"Energy import","state_class":"total_increasing",`+
			`"state_topic":"meterhost/site/main/state/energy_import",`+
			`"unique_id":"meterhost_7810468fb074d70d_energy_import","unit_of_measurement":"kWh"}`)
}
