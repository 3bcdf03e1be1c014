package meter

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"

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

// procedure is the state of a configure step or a command.
type procedure struct {
	Writes
	// frames has the writes that were made or, in a dry run, would be.
	frames []protocol.Frame
	// done counts those of them that the meter has taken.
	done int
	// newAddress is the host and port at which the meter is to be found, if it has left its own.
	newAddress string
	// leftGateway says that it has moved to line settings which a gateway lacks.
	leftGateway bool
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
		f = serialFramings[m.Framing]
	}
	return transport.Line{
		Baud:     cmp.Or(m.Baud, l.Baud),
		DataBits: cmp.Or(m.DataBits, l.DataBits),
		Parity:   cmp.Or(m.Parity, l.Parity),
		StopBits: cmp.Or(m.StopBits, l.StopBits),
	}, f
}

var serialFramings = map[string]frame.Framing{"rtu": frame.RTU, "ascii": frame.ASCII}

// overAddress returns the host and port after the move.
func (m Move) overAddress(address string) string {
	host, port, _ := net.SplitHostPort(address) // a bus's address has been checked
	if m.Port != 0 {
		port = strconv.Itoa(int(m.Port))
	}
	return net.JoinHostPort(cmp.Or(m.Host, host), port)
}

// WriteOptions are the options of a driver's write.
type WriteOptions struct {
	Function frame.Function `json:"function"`
	Moves    *Move          `json:"moves"`
}

// Write writes registers, with function 16 unless the options say 6.
func (io *IO) Write(ctx context.Context, address uint16, words []uint16, o WriteOptions) error {
	const maxCount = 1 << 15 // far too many for a request, but the count does not overflow
	if io.procedure == nil || io.identifying {
		return problem.New(problem.Forbidden, "a driver may write only in its configure step and its commands")
	}
	r := frame.Request{
		Unit:     io.Unit,
		Function: cmp.Or(o.Function, frame.WriteRegisters),
		Address:  address,
		Count:    uint16(min(len(words), maxCount)),
		Data:     frame.PackWords(words),
	}
	if r.Function != frame.WriteRegister && r.Function != frame.WriteRegisters {
		return problem.Invalidf("a driver writes with function 6 or 16")
	}
	if err := r.Check(); err != nil {
		return err
	}
	err := io.sendWrite(ctx, r)
	// A meter may move before it has answered. Reading back will tell.
	mayHaveMoved := err == nil || problem.CodeOf(err) == problem.Unconfirmed
	if o.Moves == nil || !mayHaveMoved {
		return err
	}
	io.follow(*o.Moves)
	return io.Sleep(ctx, io.Spec.Turnaround)
}

func (io *IO) sendWrite(ctx context.Context, r frame.Request) error {
	p := io.procedure
	p.frames = append(p.frames, Describe(io.Spec.Framing, r))
	if p.DryRun {
		return nil
	}
	err := p.Audit(r, func() error {
		_, err := io.Port.Do(ctx, r)
		return err
	})
	if err == nil {
		p.done = len(p.frames)
	}
	return err
}

// follow sends later requests to where the meter has moved, as far as this bus reaches.
func (io *IO) follow(m Move) {
	io.Unit = cmp.Or(m.Unit, io.Unit)
	line, framing := m.Over(io.Spec.Line, io.Spec.Framing)
	switch io.Spec.Medium {
	case transport.Serial:
		io.Spec.Line = line
		io.Spec.Framing = framing
	case transport.Network:
		p := io.procedure
		if line != io.Spec.Line || m.Framing != "" {
			p.leftGateway = true
		}
		if m.Host != "" || m.Port != 0 {
			p.newAddress = m.overAddress(cmp.Or(p.newAddress, io.Spec.Address))
		}
	}
}

// DryRun reports whether writes are only being listed.
func (io *IO) DryRun() bool { return io.procedure != nil && io.procedure.DryRun }

// pendingAddress returns the network address that the meter has been given, unless it is
// being reached there.
func (io *IO) pendingAddress() string {
	if io.procedure.newAddress == io.Spec.Address {
		return ""
	}
	return io.procedure.newAddress
}

// outcome sums up a procedure.
func (io *IO) outcome(changes []protocol.Change) protocol.Outcome {
	o := protocol.Outcome{
		// In JSON these are lists even if they are empty.
		Changes: append([]protocol.Change{}, changes...),
		Frames:  append([]protocol.Frame{}, io.procedure.frames...),
		Bus:     io.Spec.URL(),
		Address: protocol.Address{Unit: int(io.Unit)},
		DryRun:  io.DryRun(),
	}
	if address := io.pendingAddress(); address != "" && !o.DryRun {
		there := busurl.Spec{Address: address}
		o.Note = fmt.Sprintf("the meter does not answer at %s yet; it may need a restart", there)
	}
	return o
}

// withWritesMade adds to a procedure's error what has been written before it.
func (io *IO) withWritesMade(err error) error {
	p := io.procedure
	if p.done == 0 {
		return err
	}
	var made []string
	for _, f := range p.frames[:p.done] {
		made = append(made, f.Meaning)
	}
	const hint = "these writes were made before it: %s. The meter is now unit %d on %s"
	return problem.From(err).WithHint(hint, strings.Join(made, "; "), io.Unit, io.Spec.URL())
}
