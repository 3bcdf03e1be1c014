package wire

import (
	"bytes"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
)

const (
	tcpURL = "tcp://127.0.0.1"
	rtuURL = "rtu://ttyX"

	// This exchange is printed in the manual of the Finder 7E.
	rtuRequest = "01 03 0002 0002 65CB"
	rtuReply   = "01 03 04 00035571 F547"
	tcpRequest = "0100 0000 0006 01 03 0002 0002"
	tcpReply   = "0100 0000 0007 01 03 04 00035571"
)

// meter has the registers of that exchange, and refuses those from 8 on.
type meter struct {
	station Station
	writes  int
	// onWrite, if set, is called for each write.
	onWrite func()
}

func meterAt(unit uint8) *meter { return &meter{station: Station{Unit: unit}} }

func (m *meter) Station() Station { return m.station }

func (m *meter) Serve(r frame.Request) ([]byte, error) {
	registers := []uint16{0x1111, 0x2222, 0x0003, 0x5571, 0x4444, 0x5555, 0x6666, 0x7777}
	if !r.Function.Reads() {
		m.writes++
		if m.onWrite != nil {
			m.onWrite()
		}
		return nil, nil
	}
	if int(r.Address+r.Count) > len(registers) {
		return nil, frame.IllegalAddress
	}
	return frame.PackWords(registers[r.Address:][:r.Count]), nil
}

// client talks to a line in memory, in virtual time.
type client struct {
	t     *testing.T
	clock *clock.Virtual
	line  *Line
	spec  busurl.Spec
	link  transport.Link
}

func parse(t *testing.T, url string) busurl.Spec {
	t.Helper()
	spec, err := busurl.Parse(url)
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

// connect gives the line a meter at unit 1, unless the config has devices.
func connect(t *testing.T, url string, config Config) *client {
	c := &client{t: t, clock: clock.NewVirtual(time.Unix(0, 0)), spec: parse(t, url)}
	config.Clock = c.clock
	if config.Devices == nil {
		config.Devices = []Device{meterAt(1)}
	}
	c.line = New(config)
	c.redial()
	return c
}

func (c *client) redial() {
	if c.link != nil {
		c.link.Close()
	}
	link, err := c.line.Dial(c.t.Context(), c.spec.Port())
	if err != nil {
		c.t.Fatal(err)
	}
	c.link = link
}

func (c *client) send(hex string) {
	if err := c.link.Write(testkit.Hex(c.t, hex)); err != nil {
		c.t.Fatal(err)
	}
}

// hear returns the pieces that come for some time, and whether the connection has ended.
func (c *client) hear(d time.Duration) (pieces [][]byte, ended bool) {
	until := c.clock.Elapsed() + d
	for {
		buf := make([]byte, 1024)
		n, err := c.link.Read(buf, until-c.clock.Elapsed())
		if n == 0 {
			return pieces, err != nil
		}
		pieces = append(pieces, buf[:n])
	}
}

// expect checks all that comes for some time.
func (c *client) expect(d time.Duration, hex string) {
	c.t.Helper()
	pieces, _ := c.hear(d)
	if got := slices.Concat(pieces...); !bytes.Equal(got, testkit.Hex(c.t, hex)) {
		c.t.Errorf("by %v: got % X, want %s", c.clock.Elapsed(), got, hex)
	}
}

// exchange checks what comes in the 100 ms after a request.
func (c *client) exchange(request, reply string) {
	c.t.Helper()
	c.send(request)
	c.expect(100*time.Millisecond, reply)
}

func TestFaultsWithOneOutcome(t *testing.T) {
	const readSix, readNine = "0100 0000 0006 01 03 0000 0006", "0100 0000 0006 01 03 0009 0001"
	for name, c := range map[string]struct {
		url            string
		faults         Faults
		request, reply string
	}{
		"none on RTU":        {rtuURL, Faults{}, rtuRequest, rtuReply},
		"none on TCP":        {tcpURL, Faults{}, tcpRequest, tcpReply},
		"noise in a request": {rtuURL, Faults{}, "FF 00" + rtuRequest, rtuReply},
		"lost":               {rtuURL, Faults{Lost: 1}, rtuRequest, ""},
		"echo":               {rtuURL, Faults{Echo: true}, rtuRequest, rtuRequest + rtuReply},
		"surplus":            {rtuURL, Faults{Surplus: 1}, rtuRequest, rtuReply + rtuReply},
		"busy":               {tcpURL, Faults{Busy: 1}, tcpRequest, "0100 0000 0003 01 83 06"},
		"max-read":           {tcpURL, Faults{MaxRead: 1}, tcpRequest, "0100 0000 0003 01 83 03"},
		"within max-read":    {tcpURL, Faults{MaxRead: 2}, tcpRequest, tcpReply},
		"hole":               {tcpURL, Faults{Hole: 3}, tcpRequest, "0100 0000 0003 01 83 02"},
		"beside a hole":      {tcpURL, Faults{Hole: 4}, tcpRequest, tcpReply},
		"refused":            {tcpURL, Faults{}, readNine, "0100 0000 0003 01 83 02"},
		"silent":             {tcpURL, Faults{Silent: true}, readNine, ""},
		"silent and busy":    {tcpURL, Faults{Silent: true, Busy: 1}, readNine, "0100 0000 0003 01 83 06"},
		"zero-transaction":   {tcpURL, Faults{ZeroTransaction: true}, tcpRequest, "0000 0000 0007 01 03 04 00035571"},
		"answer-as":          {tcpURL, Faults{AnswerAs: 255}, tcpRequest, "0100 0000 0007 FF 03 04 00035571"},
		"copy-length":        {tcpURL, Faults{CopyLength: true}, tcpRequest, "0100 0000 0006 01 03 04 00035571"},
		"a short zero-block": {tcpURL, Faults{ZeroBlocks: true}, tcpRequest, tcpReply},
		"a long zero-block": {
			tcpURL, Faults{ZeroBlocks: true}, readSix, "0100 0000 000F 01 03 0C" + strings.Repeat("00", 12),
		},
	} {
		t.Run(name, func(t *testing.T) { connect(t, c.url, Config{Faults: c.faults}).exchange(c.request, c.reply) })
	}
}

// outcomes returns the pieces of the reply to one request, for each of some seeds.
func outcomes(t *testing.T, url string, faults Faults, request string) (all [][][]byte) {
	for seed := range uint64(30) {
		c := connect(t, url, Config{Faults: faults, Seed: seed})
		c.send(request)
		pieces, _ := c.hear(time.Second)
		all = append(all, pieces)
	}
	return all
}

func TestFaultsWithTwoOutcomes(t *testing.T) {
	for faults, want := range map[Faults][]string{
		{Offline: 1}:   {"01000000000301830A", "01000000000301830B"},
		{BadLength: 1}: {"01000000000601030400035571", "01000000000801030400035571"},
		{Miscount: 1}:  {"0100000000050103025571", "010000000009010306DEAD00035571"},
	} {
		var got []string
		for _, pieces := range outcomes(t, tcpURL, faults, tcpRequest) {
			got = append(got, fmt.Sprintf("%X", slices.Concat(pieces...)))
		}
		slices.Sort(got)
		got = slices.Compact(got)
		if !slices.Equal(got, want) {
			t.Errorf("%v, want %v", got, want)
		}
	}
}

func TestFaultsThatSpoilAFrame(t *testing.T) {
	sound := testkit.Hex(t, rtuReply)
	flippedBits := func(got []byte) (n int) {
		for i := range got {
			n += bits.OnesCount8(got[i] ^ sound[i])
		}
		return n
	}
	for faults, isRight := range map[Faults]func(got []byte, pieces int) bool{
		{Corrupt: 1}: func(got []byte, _ int) bool { return len(got) == len(sound) && flippedBits(got) == 1 },
		{Cut: 1}:     func(got []byte, n int) bool { return n == 1 && len(got) < len(sound) && flippedBits(got) == 0 },
		{Noise: 1}:   func(got []byte, _ int) bool { return len(got) > len(sound) && bytes.Contains(got, sound) },
		{Split: 1}:   func(got []byte, pieces int) bool { return pieces > 1 && bytes.Equal(got, sound) },
	} {
		for _, pieces := range outcomes(t, rtuURL, faults, rtuRequest) {
			if !isRight(slices.Concat(pieces...), len(pieces)) {
				t.Errorf("%+v: % X", faults, pieces)
			}
		}
	}
}

func TestAReplyTakesTheTimeOfBothFramesAndTheDelay(t *testing.T) {
	// At 10,000 baud in 8N1 a byte takes 1 ms. The request has 8 and the reply 9.
	pace := transport.Line{Baud: 10_000, DataBits: 8, Parity: "none", StopBits: 1}
	c := connect(t, rtuURL, Config{Pace: pace, Delay: 30 * time.Millisecond})
	c.send(rtuRequest)
	c.expect(46*time.Millisecond, "")
	c.expect(time.Millisecond, rtuReply)
}

func TestARequestMayComeInPiecesButNotAfterALongPause(t *testing.T) {
	c := connect(t, rtuURL, Config{})
	c.exchange("01 03 00", "")
	c.exchange("02 0002 65CB", rtuReply)
	c.exchange("01 03 00", "")
	c.clock.Advance(time.Second)
	c.exchange("02 0002 65CB", "")
}

func TestALateReplyHoldsUpOnlyItsOwnUnit(t *testing.T) {
	c := connect(t, tcpURL, Config{Faults: Faults{Late: 1, LateBy: 4 * time.Second}})
	c.line.Add(meterAt(2))
	c.send(tcpRequest)
	c.line.SetFaults(Faults{})
	c.send("0101 0000 0006 01 03 0000 0001")
	c.send("0102 0000 0006 02 03 0001 0001")
	c.expect(1999*time.Millisecond, "0102 0000 0005 02 03 02 2222")
	c.expect(2001*time.Millisecond, tcpReply+"0101 0000 0005 01 03 02 1111")
}

func TestWhichLateRepliesOutliveTheirConnection(t *testing.T) {
	for _, c := range []struct {
		url           string
		retag         bool
		request, want string
	}{
		{rtuURL, false, rtuRequest, rtuReply},
		{tcpURL, false, tcpRequest, ""},
		{tcpURL, true, tcpRequest, "0000 0000 0007 01 03 04 00035571"},
	} {
		client := connect(t, c.url, Config{Faults: Faults{Late: 1, Retag: c.retag}})
		client.send(c.request)
		client.redial()
		client.expect(3*time.Second, c.want)
	}
}

func TestAGatewayStaysBehindUntilANewConnection(t *testing.T) {
	c := connect(t, tcpURL, Config{Faults: Faults{Behind: 1}})
	c.exchange(tcpRequest, tcpReply)
	c.exchange("0101 0000 0006 01 03 0000 0001", "0101 0000 0007 01 03 04 00035571")
	c.exchange("0102 0000 0006 01 03 0001 0001", "0102 0000 0005 01 03 02 1111")
	c.redial()
	c.exchange(tcpRequest, tcpReply)
}

func TestRequestsThatComeTooSoonAreIgnored(t *testing.T) {
	const rest = 150 * time.Millisecond // and an exchange takes 100
	c := connect(t, tcpURL, Config{Faults: Faults{Deaf: rest}})
	c.exchange(tcpRequest, "")
	c.exchange(tcpRequest, "")
	c.exchange(tcpRequest, tcpReply)

	c.line.SetFaults(Faults{Gap: rest})
	c.exchange(tcpRequest, "")
	c.exchange(tcpRequest, tcpReply)

	c.line.SetFaults(Faults{UnitGap: rest})
	c.line.Add(meterAt(2))
	c.exchange(tcpRequest, tcpReply)
	c.exchange("0100 0000 0006 02 03 0001 0001", "")
	c.exchange("0100 0000 0006 02 03 0001 0001", "0100 0000 0005 02 03 02 2222")
}

func TestFaultsThatEndTheConnection(t *testing.T) {
	for _, faults := range []Faults{{Hangup: 1}, {Idle: time.Second}, {Cut: 1, Retag: true}} {
		c := connect(t, tcpURL, Config{Faults: faults})
		c.send(tcpRequest)
		if _, ended := c.hear(2 * time.Second); !ended {
			t.Errorf("%+v: it stays open", faults)
		}
	}
}

func TestWhoAnswers(t *testing.T) {
	const offline = "0100 0000 0003 01 83 0B"
	anyUnit := &meter{station: Station{Unit: 9, AnyUnit: true}}
	dead := &meter{station: Station{Unit: 1, Dead: true}}
	fast := &meter{station: Station{Unit: 1, Line: parse(t, rtuURL+"?baud=19200").Line, Framing: frame.RTU}}
	on := func(url string, devices ...Device) *client { return connect(t, url, Config{Devices: devices}) }

	on(rtuURL, At(1, meterAt(9))).exchange(rtuRequest, rtuReply)
	on(rtuURL, meterAt(2)).exchange(rtuRequest, "")
	on(tcpURL, dead).exchange(tcpRequest, offline)
	on(tcpURL, anyUnit).exchange(tcpRequest, tcpReply)
	on(tcpURL, anyUnit, meterAt(2)).exchange(tcpRequest, offline)
	on(rtuURL, fast).exchange(rtuRequest, "")
	on(rtuURL+"?baud=19200", fast).exchange(rtuRequest, rtuReply)
	on(tcpURL, fast).exchange(tcpRequest, tcpReply)
}

func TestABroadcastReachesEachLiveDeviceAndGetsNoReply(t *testing.T) {
	first, second := meterAt(1), meterAt(2)
	dead := &meter{station: Station{Unit: 3, Dead: true}}
	c := connect(t, "ascii://ttyX", Config{Devices: []Device{first, second, dead}})
	c.exchange(fmt.Sprintf("%X", ":000600010003F6\r\n"), "")
	if first.writes != 1 || second.writes != 1 || dead.writes != 0 {
		t.Error(first.writes, second.writes, dead.writes)
	}
}

func TestASecondMasterRepeatsTheClientsFirstRead(t *testing.T) {
	for unseen, want := range map[bool]string{false: rtuRequest + rtuReply, true: rtuReply} {
		c := connect(t, rtuURL, Config{Faults: Faults{Master: time.Second, Unseen: unseen}})
		c.expect(5*time.Second, "")
		c.exchange(rtuRequest, rtuReply)
		c.expect(2*time.Second, want+want)
	}
}

func TestAModbusTCPGatewayGivesASecondMastersReplyTheClientsID(t *testing.T) {
	theirs := frame.Request{Unit: 1, Function: frame.ReadHolding, Address: 7, Count: 1}
	c := connect(t, tcpURL, Config{Faults: Faults{Master: time.Second}, MasterReads: []frame.Request{theirs}})
	c.expect(500*time.Millisecond, "0000 0000 0005 01 03 02 7777")
	c.exchange(tcpRequest, tcpReply)
	c.expect(time.Second, "0100 0000 0005 01 03 02 7777")
}
