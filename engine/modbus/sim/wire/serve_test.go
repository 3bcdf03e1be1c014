package wire

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

func listen(t *testing.T, url string, faults Faults, device Device) *Server {
	t.Helper()
	line := New(Config{Clock: clock.System(), Devices: []Device{device}, Faults: faults, Delay: time.Millisecond})
	server, err := line.Listen(t.Context(), parse(t, url))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return server
}

func dialTCP(t *testing.T, server *Server) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", server.Spec.Address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// ask returns an error unless a request brings a reply within some time.
func ask(t *testing.T, s transport.Stream, request, reply string, within time.Duration) error {
	want := testkit.Hex(t, reply)
	got := make([]byte, len(want))
	if err := s.SetReadDeadline(time.Now().Add(within)); err != nil {
		return err
	}
	if _, err := s.Write(testkit.Hex(t, request)); err != nil {
		return err
	}
	if _, err := io.ReadFull(s, got); err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		t.Errorf("got % X, want %s", got, reply)
	}
	return nil
}

func TestASocketWithNoHostIsOnLoopbackAndServesSeveralClients(t *testing.T) {
	server := listen(t, "tcp://:0", Faults{}, meterAt(1))
	if !strings.HasPrefix(server.Spec.Address, "127.0.0.1:") {
		t.Fatal(server.Spec.Address)
	}
	for range 2 {
		if err := ask(t, dialTCP(t, server), tcpRequest, tcpReply, time.Minute); err != nil {
			t.Error(err)
		}
	}
	if err := server.Close(); err != nil {
		t.Error(err)
	}
}

func TestASecondConnectionIsClosedIfOnlyOneIsAdmitted(t *testing.T) {
	server := listen(t, "tcp://127.0.0.1:0", Faults{OneConnection: true}, meterAt(1))
	first := dialTCP(t, server)
	if err := ask(t, first, tcpRequest, tcpReply, time.Minute); err != nil {
		t.Fatal(err)
	}
	if ask(t, dialTCP(t, server), tcpRequest, tcpReply, time.Minute) == nil {
		t.Error("the second is served")
	}
	if err := ask(t, first, tcpRequest, tcpReply, time.Minute); err != nil {
		t.Error(err)
	}
}

func TestAHangUpClosesTheSocket(t *testing.T) {
	server := listen(t, "tcp://127.0.0.1:0", Faults{Hangup: 1}, meterAt(1))
	if err := ask(t, dialTCP(t, server), tcpRequest, tcpReply, time.Minute); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}

func TestListenSaysWhyItCannot(t *testing.T) {
	taken := listen(t, "tcp://127.0.0.1:0", Faults{}, meterAt(1))
	for url, want := range map[string]string{
		"sim://":                         "nothing outside can reach",
		taken.Spec.URL():                 "choose a free port",
		"rtu://" + t.TempDir() + "/none": "cannot open",
	} {
		_, err := New(Config{}).Listen(t.Context(), parse(t, url))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestASerialPortFollowsItsDeviceToAnotherSpeedUntilItIsUnplugged(t *testing.T) {
	far, device := testkit.Pty(t)
	url := "rtu://" + device
	m := &meter{station: Station{Unit: 2, Line: parse(t, url).Line, Framing: frame.RTU}}
	m.onWrite = func() {
		m.station.Unit = 1
		m.station.Line.Baud = 19200
	}
	server := listen(t, url, Faults{}, m)
	const setBaudRate = "02 06 10 10 4B 00 BA 0C" // from the manual of the Herholdt meters
	if err := ask(t, far, setBaudRate, setBaudRate, time.Minute); err != nil {
		t.Fatal(err)
	}
	// A request is lost if it comes while the port is being opened anew.
	testkit.Eventually(t, "a reply at the new speed", func() bool {
		return ask(t, far, rtuRequest, rtuReply, time.Second) == nil
	})
	far.Close()
	if err := server.Wait(); problem.CodeOf(err) != problem.Unreachable {
		t.Error(err)
	}
}
