package frame

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"meterhost/engine/testkit"
	"meterhost/store/problem"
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
	{
		name: "Herholdt read", framing: RTU,
		request: Request{Unit: 1, Function: ReadHolding, Address: 4119, Count: 4},
		sent:    "01 03 10 17 00 04 F0 CD",
	},
	{
		name: "Herholdt baud rate", framing: RTU,
		request:  Request{Unit: 2, Function: WriteRegister, Address: 4112, Count: 1, Data: []byte{0x4B, 0}},
		sent:     "02 06 10 10 4B 00 BA 0C",
		received: "02 06 10 10 4B 00 BA 0C",
	},
	{
		name: "Finder RTU read", framing: RTU,
		request:  Request{Unit: 1, Function: ReadHolding, Address: 2, Count: 2},
		sent:     "01 03 0002 0002 65CB",
		received: "01 03 04 00035571 F547",
		data:     "00035571",
	},
	{
		name: "Finder TCP read", framing: TCP, transaction: 0x100,
		request:  Request{Unit: 1, Function: ReadInput, Address: 2, Count: 2},
		sent:     "0100 0000 0006 01 04 0002 0002",
		received: "0100 0000 0007 01 04 04 00035571",
		data:     "00035571",
	},
	{
		name: "Finder RTU write", framing: RTU,
		request:  Request{Unit: 1, Function: WriteRegisters, Address: 0x515, Count: 1, Data: []byte{0, 8}},
		sent:     "01 10 0515 0001 02 0008 F053",
		received: "01 10 0515 0001 10C1",
	},
	{
		name: "Finder TCP write", framing: TCP, transaction: 0x100,
		request:  Request{Unit: 1, Function: WriteRegisters, Address: 0x515, Count: 1, Data: []byte{0, 8}},
		sent:     "0100 0000 0009 01 10 0515 0001 02 0008",
		received: "0100 0000 0006 01 10 0515 0001",
	},
	{
		name: "Finder RTU exception, CRC mended", framing: RTU,
		request:  Request{Unit: 1, Function: ReadHolding, Address: 2, Count: 2},
		sent:     "01 03 0002 0002 65CB",
		received: "01 83 01 80F0",
		refusal:  IllegalFunction,
	},
	{
		name: "Finder TCP exception", framing: TCP, transaction: 0x100,
		request:  Request{Unit: 1, Function: ReadHolding, Address: 2, Count: 2},
		sent:     "0100 0000 0006 01 03 0002 0002",
		received: "0100 0000 0003 01 83 02",
		refusal:  IllegalAddress,
	},
	{
		name: "EMU read", framing: TCP, transaction: 1,
		request:  Request{Unit: 0, Function: ReadHolding, Address: 4199, Count: 4},
		sent:     "0001 0000 0006 00 03 1067 0004",
		received: "0001 0000 000B 00 03 08 0000001234567890",
		data:     "0000001234567890",
	},
	{
		name: "EMU port, length mended", framing: TCP, transaction: 1,
		request:  Request{Unit: 0, Function: WriteRegisters, Address: 4104, Count: 1, Data: []byte{1, 0xF6}},
		sent:     "0001 0000 0009 00 10 1008 0001 02 01F6",
		received: "0001 0000 0006 00 10 1008 0001",
	},
	{
		name: "coils", framing: TCP, transaction: 7,
		request:  Request{Unit: 1, Function: ReadCoils, Address: 19, Count: 19},
		sent:     "0007 0000 0006 01 01 0013 0013",
		received: "0007 0000 0006 01 01 03 CD6B05",
		data:     "CD6B05",
	},
	{
		name: "discrete inputs", framing: TCP, transaction: 7,
		request:  Request{Unit: 1, Function: ReadDiscrete, Address: 196, Count: 22},
		sent:     "0007 0000 0006 01 02 00C4 0016",
		received: "0007 0000 0006 01 02 03 ACDB35",
		data:     "ACDB35",
	},
	{
		name: "one coil", framing: TCP, transaction: 7,
		request:  Request{Unit: 1, Function: WriteCoil, Address: 172, Count: 1, Data: []byte{1}},
		sent:     "0007 0000 0006 01 05 00AC FF00",
		received: "0007 0000 0006 01 05 00AC FF00",
	},
	{
		name: "ten coils", framing: TCP, transaction: 7,
		request:  Request{Unit: 1, Function: WriteCoils, Address: 19, Count: 10, Data: []byte{0xCD, 1}},
		sent:     "0007 0000 0009 01 0F 0013 000A 02 CD01",
		received: "0007 0000 0006 01 0F 0013 000A",
	},
	{
		name: "ASCII", framing: ASCII,
		request:  Request{Unit: 17, Function: ReadHolding, Address: 107, Count: 3},
		sent:     ":1103006B00037E\r\n",
		received: ":110306AE4156524340CC\r\n",
		data:     "AE4156524340",
	},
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
			sent := wireBytes(t, e.sent)
			received := wireBytes(t, e.received)
			data := testkit.Hex(t, e.data)
			request := Frame{Transaction: e.transaction, Unit: e.request.Unit, PDU: e.request.AppendPDU(nil)}
			if size := e.framing.Size(len(request.PDU)); size != len(sent) {
				t.Errorf("the request is said to take %d bytes", size)
			}
			if got := e.framing.Append(nil, request); !bytes.Equal(got, sent) {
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
			if state != Whole || size != len(received) {
				t.Fatalf("the client finds %d bytes in state %d", size, state)
			}
			got, ok := reply.Answers(e.request)
			refusal, _ := reply.Exception()
			if ok != (e.refusal == 0) || refusal != e.refusal || !bytes.Equal(got, data) {
				t.Errorf("the client hears % X, %v", got, refusal)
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

func drawRequest(t *rapid.T) Request {
	function := rapid.SampledFrom([]Function{1, 2, 3, 4, 5, 6, 15, 16}).Draw(t, "function")
	count := rapid.IntRange(1, function.Limit()).Draw(t, "count")
	r := Request{
		Unit:     rapid.Uint8().Draw(t, "unit"),
		Function: function,
		Address:  uint16(rapid.IntRange(0, 1<<16-count).Draw(t, "address")),
		Count:    uint16(count),
	}
	if function.Reads() {
		return r
	}
	if function.Bits() {
		r.Data = PackBits(rapid.SliceOfN(rapid.Bool(), count, count).Draw(t, "coils"))
	} else {
		r.Data = PackWords(rapid.SliceOfN(rapid.Uint16(), count, count).Draw(t, "registers"))
	}
	return r
}

func TestRequestsRoundTrip(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		framing := rapid.SampledFrom([]Framing{TCP, RTU, ASCII}).Draw(t, "framing")
		want := drawRequest(t)
		wire := framing.Append(nil, Frame{Unit: want.Unit, PDU: want.AppendPDU(nil)})
		cut := rapid.IntRange(0, len(wire)-1).Draw(t, "cut")
		if _, _, state := framing.Parse(wire[:cut], Requests); state != Partial {
			t.Fatalf("a beginning has state %d", state)
		}
		frame, size, state := framing.Parse(append(wire, 0xFF), Requests)
		if state != Whole || size != len(wire) {
			t.Fatalf("found %d bytes in state %d", size, state)
		}
		if got, err := frame.Request(); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

// The coils are those of the specification's example for function 15.
func TestItemsAndTheirBytes(t *testing.T) {
	coils := []bool{true, false, true, true, false, false, true, true, true, false}
	coilBytes := []byte{0xCD, 0x01}
	if !bytes.Equal(PackBits(coils), coilBytes) || !slices.Equal(Bits(coilBytes, 10), coils) {
		t.Error(PackBits(coils), Bits(coilBytes, 10))
	}
	if got := ReadCoils.Items(coilBytes, 4); !slices.Equal(got, []uint16{1, 0, 1, 1}) {
		t.Error(got)
	}
	words := []uint16{0x000A, 0x0102}
	wordBytes := []byte{0x00, 0x0A, 0x01, 0x02}
	if !bytes.Equal(PackWords(words), wordBytes) || !slices.Equal(ReadHolding.Items(wordBytes, 2), words) {
		t.Error(PackWords(words), ReadHolding.Items(wordBytes, 2))
	}
}

func TestCheckNamesWhatTheProtocolCannotCarry(t *testing.T) {
	for want, r := range map[string]Request{
		"function 7 is not supported":         {Function: 7, Count: 1},
		"one request takes 1 to 125":          {Function: ReadInput, Count: 126},
		"one request takes 1 to 62":           {Function: ReadInput, Count: 63, Wide: true},
		"65535-65536 passes the last address": {Function: ReadCoils, Address: 65535, Count: 2},
		"registers 0 carries 1 bytes":         {Function: WriteRegisters, Count: 1, Data: []byte{1}},
	} {
		if err := r.Check(); problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}

func TestRepliesInWords(t *testing.T) {
	for pdu, want := range map[string]string{
		"03 02 0001":     "1 register",
		"04 04 00010002": "2 registers",
		"03 03 000100":   "1.5 registers",
		"01 02 CD01":     "2 bytes of bits",
		"06 1010 4B00":   "confirms write register 4112",
		"83 63":          "exception 99 (not a standard code)",
	} {
		if got := (Frame{PDU: testkit.Hex(t, pdu)}).DescribeReply(); got != want {
			t.Errorf("%s: %s", pdu, got)
		}
	}
}

func fuzzParser(f *testing.F, framing Framing) {
	for _, e := range exchanges {
		f.Add(wireBytes(f, e.sent))
		f.Add(wireBytes(f, e.received))
	}
	zeros := HandlerFunc(func(r Request) ([]byte, error) { return make([]byte, r.DataSize()), nil })
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, d := range []Direction{Requests, Replies} {
			frame, size, state := framing.Parse(data, d)
			if state != Whole {
				continue
			}
			again := framing.Append(nil, frame)
			if framing == TCP && d == Replies && isKnownMisstatement(frame, int(data[5])-1) {
				again[5] = data[5]
			}
			if !bytes.Equal(again, data[:size]) && (framing != ASCII || !bytes.EqualFold(again, data[:size])) {
				t.Fatalf("% X parses as % X", data[:size], again)
			}
			if d == Requests {
				Answer(zeros, frame)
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
