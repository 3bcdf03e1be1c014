package meter

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Writes says how a procedure's writes are to be made.
type Writes struct {
	// DryRun lists the writes and sends none. Reads are made as usual.
	DryRun bool
	// Audit records a write and calls send, unless it cannot record it.
	Audit func(r frame.Request, send func() error) error
	// Elsewhere lends the bus at another address.
	Elsewhere func(context.Context, busurl.Spec, func(*client.Conn) error) error
}

type writing struct {
	Writes
	frames []protocol.Frame
	// done counts those of them that the meter has taken.
	done int
	// address is where the meter is to be found, if it has left its own.
	address string
	// stranded says that it has moved to line settings which a gateway lacks.
	stranded bool
}

// Describe returns the frame of a request. In TCP framing its transaction id is 0.
func Describe(framing frame.Framing, r frame.Request) protocol.Frame {
	data := framing.Append(nil, frame.Frame{Unit: r.Unit, PDU: r.AppendPDU(nil)})
	values := any(frame.Words(r.Data))
	if r.Function.Bits() {
		values = frame.Bits(r.Data, int(r.Count))
	}
	return protocol.Frame{Hex: fmt.Sprintf("% X", data), Meaning: fmt.Sprintf("unit %d: %s = %v", r.Unit, r, values)}
}

// Move is where a write takes a meter. What it leaves out stays.
type Move struct {
	Unit     uint8  `json:"unit"`
	Baud     int    `json:"baud"`
	DataBits int    `json:"databits"`
	Parity   string `json:"parity"`
	StopBits int    `json:"stopbits"`
	Framing  string `json:"framing"`
	Host     string `json:"host"`
	Port     uint16 `json:"port"`
}

// Over returns the line settings and framing after the move.
func (m Move) Over(l transport.Line, f frame.Framing) (transport.Line, frame.Framing) {
	if m.Framing != "" {
		f = map[string]frame.Framing{"rtu": frame.RTU, "ascii": frame.ASCII}[m.Framing]
	}
	return transport.Line{
		Baud: cmp.Or(m.Baud, l.Baud), DataBits: cmp.Or(m.DataBits, l.DataBits),
		Parity: cmp.Or(m.Parity, l.Parity), StopBits: cmp.Or(m.StopBits, l.StopBits),
	}, f
}

// WriteOptions are the options of a driver's write.
type WriteOptions struct {
	Function frame.Function `json:"function"`
	Moves    *Move          `json:"moves"`
}

// Write writes registers, with function 16 unless the options say 6.
func (io *IO) Write(ctx context.Context, address uint16, words []uint16, o WriteOptions) error {
	w := io.writing
	if w == nil || io.identifying {
		return problem.New(problem.Forbidden, "a driver may write only in its configure step and its commands")
	}
	r := frame.Request{
		Unit: io.Unit, Function: cmp.Or(o.Function, frame.WriteRegisters), Address: address,
		Count: uint16(min(len(words), 1<<15)), Data: frame.PackWords(words),
	}
	if r.Function != frame.WriteRegister && r.Function != frame.WriteRegisters {
		return problem.Invalidf("a driver writes with function 6 or 16")
	}
	if err := r.Check(); err != nil {
		return err
	}
	w.frames = append(w.frames, Describe(io.Spec.Framing, r))
	var err error
	if !w.DryRun {
		err = w.Audit(r, func() error {
			_, err := io.Port.Do(ctx, r)
			return err
		})
	}
	if err == nil && !w.DryRun {
		w.done = len(w.frames)
	}
	// A meter may move before it has answered. Reading back will tell.
	if o.Moves == nil || err != nil && problem.CodeOf(err) != problem.Unconfirmed {
		return err
	}
	io.follow(*o.Moves)
	return io.Sleep(ctx, io.Spec.Turnaround)
}

func (io *IO) follow(m Move) {
	io.Unit = cmp.Or(m.Unit, io.Unit)
	line, framing := m.Over(io.Spec.Line, io.Spec.Framing)
	switch io.Spec.Medium {
	case transport.Serial:
		io.Spec.Line, io.Spec.Framing = line, framing
	case transport.Network:
		io.writing.stranded = io.writing.stranded || line != io.Spec.Line || m.Framing != ""
		if host, port, _ := net.SplitHostPort(cmp.Or(io.writing.address, io.Spec.Address)); m.Host != "" || m.Port != 0 {
			if m.Port != 0 {
				port = strconv.Itoa(int(m.Port))
			}
			io.writing.address = net.JoinHostPort(cmp.Or(m.Host, host), port)
		}
	}
}
