package frame

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"meterhost/engine/testkit"
	"pgregory.net/rapid"
)

// Each exchange is printed in a meter's manual or in the Modbus specification,
// with any misprint noted. Checksums that they leave out are from pymodbus.
var exchanges = []struct {
	name           string
	framing        Framing
	transaction    uint16
	request        Request
	sent, received string
	data           string
	refusal        Exception
}{
	{"Herholdt read", RTU, 0, Request{1, ReadHolding, 4119, 4, nil, false}, "01 03 10 17 00 04 F0 CD", "", "", 0},
	{"Herholdt baud rate", RTU, 0, Request{2, WriteRegister, 4112, 1, []byte{0x4B, 0}, false}, "02 06 10 10 4B 00 BA 0C", "02 06 10 10 4B 00 BA 0C", "", 0},
	{"Finder RTU read", RTU, 0, Request{1, ReadHolding, 2, 2, nil, false}, "01 03 0002 0002 65CB", "01 03 04 00035571 F547", "00035571", 0},
	{"Finder TCP read", TCP, 0x100, Request{1, ReadInput, 2, 2, nil, false}, "0100 0000 0006 01 04 0002 0002", "0100 0000 0007 01 04 04 00035571", "00035571", 0},
	{"Finder RTU write", RTU, 0, Request{1, WriteRegisters, 0x515, 1, []byte{0, 8}, false}, "01 10 0515 0001 02 0008 F053", "01 10 0515 0001 10C1", "", 0},
	{"Finder TCP write", TCP, 0x100, Request{1, WriteRegisters, 0x515, 1, []byte{0, 8}, false}, "0100 0000 0009 01 10 0515 0001 02 0008", "0100 0000 0006 01 10 0515 0001", "", 0},
	{"Finder RTU exception, CRC mended", RTU, 0, Request{1, ReadHolding, 2, 2, nil, false}, "01 03 0002 0002 65CB", "01 83 01 80F0", "", IllegalFunction},
	{"Finder TCP exception", TCP, 0x100, Request{1, ReadHolding, 2, 2, nil, false}, "0100 0000 0006 01 03 0002 0002", "0100 0000 0003 01 83 02", "", IllegalAddress},
	{"EMU read", TCP, 1, Request{0, ReadHolding, 4199, 4, nil, false}, "0001 0000 0006 00 03 1067 0004", "0001 0000 000B 00 03 08 0000001234567890", "0000001234567890", 0},
	{"EMU port, length mended", TCP, 1, Request{0, WriteRegisters, 4104, 1, []byte{1, 0xF6}, false}, "0001 0000 0009 00 10 1008 0001 02 01F6", "0001 0000 0006 00 10 1008 0001", "", 0},
	{"coils", TCP, 7, Request{1, ReadCoils, 19, 19, nil, false}, "0007 0000 0006 01 01 0013 0013", "0007 0000 0006 01 01 03 CD6B05", "CD6B05", 0},
	{"discrete inputs", TCP, 7, Request{1, ReadDiscrete, 196, 22, nil, false}, "0007 0000 0006 01 02 00C4 0016", "0007 0000 0006 01 02 03 ACDB35", "ACDB35", 0},
	{"one coil", TCP, 7, Request{1, WriteCoil, 172, 1, []byte{1}, false}, "0007 0000 0006 01 05 00AC FF00", "0007 0000 0006 01 05 00AC FF00", "", 0},
	{"ten coils", TCP, 7, Request{1, WriteCoils, 19, 10, []byte{0xCD, 1}, false}, "0007 0000 0009 01 0F 0013 000A 02 CD01", "0007 0000 0006 01 0F 0013 000A", "", 0},
	{"ASCII", ASCII, 0, Request{17, ReadHolding, 107, 3, nil, false}, ":1103006B00037E\r\n", ":110306AE4156524340CC\r\n", "AE4156524340", 0},
}

func wireBytes(t testing.TB, text string) []byte {
	if strings.HasPrefix(text, ":") {
		return []byte(text)
	}
	return testkit.Hex(t, text)
}

func TestExchanges(t *testing.T) {
	for _, e := range exchanges {
		t.Run(e.name, func(t *testing.T) {
			sent, received, data := wireBytes(t, e.sent), wireBytes(t, e.received), testkit.Hex(t, e.data)
			if got := e.framing.Append(nil, Frame{e.transaction, e.request.Unit, e.request.AppendPDU(nil)}); !bytes.Equal(got, sent) {
				t.Errorf("the client sends % X", got)
			}
			frame, _, _ := e.framing.Parse(sent, Requests)
			answer := Answer(HandlerFunc(func(r Request) ([]byte, error) {
				if !reflect.DeepEqual(r, e.request) {
					t.Errorf("the server hears %+v", r)
				}
				if e.refusal != 0 {
					return nil, e.refusal
				}
				return data, nil
			}), frame)
			if len(received) == 0 {
				return
			}
			if got := e.framing.Append(nil, answer); !bytes.Equal(got, received) {
				t.Errorf("the server sends % X", got)
			}
			reply, size, state := e.framing.Parse(received, Replies)
			got, ok := reply.Answers(e.request)
			refusal, _ := reply.Exception()
			if state != Whole || size != len(received) || ok != (e.refusal == 0) || refusal != e.refusal || !bytes.Equal(got, data) {
				t.Errorf("the client hears % X, %v, state %d", got, refusal, state)
			}
		})
	}
}

func TestUnsoundReplies(t *testing.T) {
	for _, c := range []struct {
		framing Framing
		text    string
		want    State
	}{
		{RTU, "01 83 01 31F0", Damaged}, // as the Finder manual misprints it
		{RTU, "01 03 04 0003", Partial},
		{RTU, "00 00 01", Noise},
		{TCP, "0001 0000 0008 01 03 04 00035571", Damaged},
		{TCP, "0001 0000 0004 01 83 02", Whole},          // an exception that claims a byte more
		{TCP, "0001 0000 0006 01 03 04 00035571", Whole}, // the length of the request
		{TCP, "0001 0000 0006 01 03 04 0003", Partial},
		{TCP, "0001 0000 000B 01 10 1008 0002", Whole},
		{TCP, "0001 0000 0000 01 83 02", Damaged},
		{TCP, "0001 0001 0007 01 03 04 00035571", Noise},
		{ASCII, ":110306AE4156524340CD\r\n", Damaged},
		{ASCII, ":110306AE41:1103", Damaged},
		{ASCII, ":110304AE4156524340CE\r\n", Damaged}, // a right LRC around a wrong byte count
		{ASCII, ":110306ae4156524340cc\r\n", Whole},
	} {
		if _, _, got := c.framing.Parse(wireBytes(t, c.text), Replies); got != c.want {
			t.Errorf("%q: state %d, want %d", c.text, got, c.want)
		}
	}
}

func TestServerRefusals(t *testing.T) {
	broken := HandlerFunc(func(Request) ([]byte, error) { return nil, errors.New("broken") })
	for request, want := range map[string]string{
		"2B 0E 01 00":            "AB 01",
		"03 0000 007E":           "83 03",
		"03 0000 0000":           "83 03",
		"03 FFFF 0002":           "83 02",
		"03 0000":                "83 03",
		"05 0000 1234":           "85 03",
		"10 0000 0002 02 0001":   "90 03",
		"10 0000 0001 02 000100": "90 03",
		"03 0000 0001":           "83 04",
	} {
		if got := Answer(broken, Frame{PDU: testkit.Hex(t, request)}).PDU; !bytes.Equal(got, testkit.Hex(t, want)) {
			t.Errorf("%s earns % X, want %s", request, got, want)
		}
	}
	if _, size, state := RTU.Parse(testkit.Hex(t, "01 11 C0 2C"), Requests); state != Whole || size != 4 {
		t.Error("an RTU request of another function is not found, so it cannot be refused")
	}
}

func TestExceptionsHaveNames(t *testing.T) {
	for _, e := range []Exception{1, 2, 3, 4, 5, 6, 7, 8, 10, 11} {
		if strings.Contains(e.Error(), "not a standard") {
			t.Error(e)
		}
	}
	if got := Busy.Error(); got != "exception 6 (server device busy)" {
		t.Error(got)
	}
}

func TestRequestsRoundTrip(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		framing := rapid.SampledFrom([]Framing{TCP, RTU, ASCII}).Draw(t, "framing")
		r := Request{Unit: rapid.Uint8().Draw(t, "unit"), Function: rapid.SampledFrom([]Function{1, 2, 3, 4, 5, 6, 15, 16}).Draw(t, "function")}
		count := rapid.IntRange(1, r.Function.Limit()).Draw(t, "count")
		r.Count, r.Address = uint16(count), uint16(rapid.IntRange(0, 1<<16-count).Draw(t, "address"))
		bits, words := rapid.SliceOfN(rapid.Bool(), count, count), rapid.SliceOfN(rapid.Uint16(), count, count)
		switch {
		case r.Function.Reads():
		case r.Function.Bits():
			coils := bits.Draw(t, "coils")
			if r.Data = PackBits(coils); !slices.Equal(Bits(r.Data, count), coils) {
				t.Fatal("coils change")
			}
		default:
			registers := words.Draw(t, "registers")
			if r.Data = PackWords(registers); !slices.Equal(Words(r.Data), registers) {
				t.Fatal("registers change")
			}
		}
		wire := framing.Append(nil, Frame{Unit: r.Unit, PDU: r.AppendPDU(nil)})
		if _, _, state := framing.Parse(wire[:rapid.IntRange(0, len(wire)-1).Draw(t, "cut")], Requests); state != Partial {
			t.Fatalf("a beginning has state %d", state)
		}
		frame, size, state := framing.Parse(append(wire, 0xFF), Requests)
		if got, err := frame.Request(); state != Whole || size != len(wire) || err != nil || !reflect.DeepEqual(got, r) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func fuzzParser(f *testing.F, framing Framing) {
	for _, e := range exchanges {
		f.Add(wireBytes(f, e.sent))
		f.Add(wireBytes(f, e.received))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, d := range []Direction{Requests, Replies} {
			frame, size, state := framing.Parse(data, d)
			if state != Whole {
				continue
			}
			again := framing.Append(nil, frame)
			if framing == TCP && d == Replies && knownMisstatement(frame, int(data[5])-1) {
				again[5] = data[5]
			}
			if !bytes.Equal(again, data[:size]) && (framing != ASCII || !bytes.EqualFold(again, data[:size])) {
				t.Fatalf("% X parses as % X", data[:size], again)
			}
			if d == Requests {
				Answer(HandlerFunc(func(r Request) ([]byte, error) { return make([]byte, r.Function.Size(int(r.Count))), nil }), frame)
			} else if frame.DescribeReply() == "" {
				t.Fatal("no description")
			}
		}
	})
}

func FuzzRTU(f *testing.F)   { fuzzParser(f, RTU) }
func FuzzASCII(f *testing.F) { fuzzParser(f, ASCII) }
func FuzzTCP(f *testing.F)   { fuzzParser(f, TCP) }

func TestIntact(t *testing.T) {
	for _, c := range []struct {
		framing Framing
		text    string
		want    bool
	}{
		{ASCII, ":110304AE4156524340CE\r\n", true}, // around a wrong byte count
		{ASCII, ":110304AE4156524340CD\r\n", false},
		{RTU, "01 83 02 C0F1", true},
		{RTU, "01 83 01 31F0", false},
		{TCP, "0001 0000 0003 01 83 02", false},
	} {
		if got := c.framing.Intact(wireBytes(t, c.text)); got != c.want {
			t.Errorf("%q: %v", c.text, got)
		}
	}
}
