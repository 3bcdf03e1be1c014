package wire

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

// Faults is how a line misbehaves. The list below says what each does.
type Faults struct {
	// These are the share of replies hit, from 0 to 1.
	Late, Lost, Corrupt, Cut, Busy, Offline, Noise, Split, Surplus, Miscount, BadLength, Hangup float64
	// Behind is the share of replies after which a gateway is one reply behind.
	Behind float64

	LateBy, Deaf, Gap, UnitGap, Idle time.Duration

	Echo, Retag, ZeroTransaction, OneConnection, ZeroBlocks, Silent, CopyLength bool

	// Master is the time between two requests of a second master, or 0 for none.
	Master time.Duration
	// Unseen keeps that master's requests from the client, which sees only the replies.
	Unseen bool

	AnswerAs, MaxRead int
	// Hole is a register that no read may touch, or 0 for none.
	Hole int
}

// fault is one field of Faults, as the command line has it.
type fault struct {
	name string
	// field points to a float64, time.Duration, int or bool.
	field any
	help  string
}

func (f *Faults) list() []fault {
	return []fault{
		{"late", &f.Late, "the reply is late, and holds up the unit's next ones"},
		{"late-by", &f.LateBy, "how late: between half of this and all of it (default 3s)"},
		{"retag", &f.Retag, "a late reply gets the newest transaction id, as from a gateway"},
		{"lost", &f.Lost, "no reply"},
		{"corrupt", &f.Corrupt, "a flipped bit, so a bad CRC or LRC"},
		{"cut", &f.Cut, "the reply ends early"},
		{"busy", &f.Busy, "exception 6"},
		{"offline", &f.Offline, "gateway exception 10 or 11"},
		{"noise", &f.Noise, "stray bytes before or after the reply"},
		{"split", &f.Split, "the reply comes in pieces, 20 ms apart"},
		{"surplus", &f.Surplus, "the reply comes twice"},
		{"behind", &f.Behind, "the reply also answers the next request, and so on until a new connection"},
		{"master", &f.Master, "a second master reads 2 registers this often, where the client first read"},
		{"unseen", &f.Unseen, "only the replies to that master come through, as from some gateways"},
		{"miscount", &f.Miscount, "a sound reply with a register too few or too many"},
		{"bad-length", &f.BadLength, "a wrong MBAP length"},
		{"copy-length", &f.CopyLength, "replies have the MBAP length of their request"},
		{"hangup", &f.Hangup, "the connection is closed instead of a reply"},
		{"echo", &f.Echo, "each request comes back before its reply"},
		{"zero-transaction", &f.ZeroTransaction, "replies have transaction id 0"},
		{"answer-as", &f.AnswerAs, "replies have this unit id"},
		{"deaf", &f.Deaf, "requests this soon after connecting are ignored"},
		{"gap", &f.Gap, "requests this soon after a reply are ignored"},
		{"unit-gap", &f.UnitGap, "likewise, after another unit's reply"},
		{"idle", &f.Idle, "a connection is closed after this long without a request"},
		{"one-connection", &f.OneConnection, "a second connection is closed at once"},
		{"max-read", &f.MaxRead, "reads of more registers are refused"},
		{"hole", &f.Hole, "reads that touch this register are refused"},
		{"silent", &f.Silent, "what would be refused gets no reply"},
		{"zero-blocks", &f.ZeroBlocks, "reads of more than 4 registers return zeros"},
	}
}

// FaultHelp describes each fault on a line of its own.
func FaultHelp() string {
	var help strings.Builder
	for _, f := range new(Faults).list() {
		form := ""
		switch f.field.(type) {
		case *float64:
			form = "=SHARE"
		case *time.Duration:
			form = "=TIME"
		case *int:
			form = "=N"
		}
		fmt.Fprintf(&help, "  %-18s %s\n", f.name+form, f.help)
	}
	return help.String()
}

// ParseFaults reads items such as late=0.1, gap=50ms and echo.
func ParseFaults(items []string) (Faults, error) {
	var faults Faults
	for _, item := range items {
		if err := faults.set(item); err != nil {
			return Faults{}, err
		}
	}
	return faults, nil
}

func (f *Faults) set(item string) error {
	name, text, _ := strings.Cut(item, "=")
	var names []string
	for _, known := range f.list() {
		if known.name != name {
			names = append(names, known.name)
			continue
		}
		ok, example := known.parse(text)
		if !ok || f.AnswerAs > math.MaxUint8 {
			return problem.Invalidf("cannot read the fault %.60q", item).WithHint("write it as in %s%s", name, example)
		}
		return nil
	}
	return problem.Unknown("fault", name, names)
}

// parse sets the field from its text. Example is what could follow the fault's name.
func (f fault) parse(text string) (ok bool, example string) {
	var err error
	switch field := f.field.(type) {
	case *float64:
		*field, err = strconv.ParseFloat(text, 64)
		return err == nil && *field >= 0 && *field <= 1, "=0.1, with a share from 0 to 1"
	case *time.Duration:
		*field, err = time.ParseDuration(text)
		return err == nil && *field >= 0, "=50ms"
	case *int:
		*field, err = strconv.Atoi(text)
		return err == nil && *field > 0 && *field <= math.MaxUint16, "=10"
	case *bool:
		*field = true
	}
	return text == "", ", with no value"
}
