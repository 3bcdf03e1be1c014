package rpc

import (
	"bufio"
	"encoding/json"
	"io"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// MaxMessage is the largest argument or result, in bytes.
const MaxMessage = 128 << 20

// maxHead is the longest first line of a message. A shortened error fits, even if
// JSON takes six bytes for each of its own.
const maxHead = 64 << 10

// chunkSize is the most input or output that one message carries.
const chunkSize = 256 << 10

// The kinds of message. The caller sends call, cancel and input; the other side
// sends the rest.
const (
	kindCall     = "call"
	kindCancel   = "cancel"
	kindInput    = "input"
	kindResult   = "result"
	kindPull     = "pull"
	kindOutput   = "output"
	kindProgress = "progress"
	kindTrace    = "trace"
)

// A message is one line of JSON, and then Size bytes of body.
type message struct {
	Kind string `json:"kind"`
	ID   uint64 `json:"id"`
	Op   string `json:"op,omitempty"`
	// Trace asks for the frames that a call causes.
	Trace bool            `json:"trace,omitempty"`
	Error *problem.Error  `json:"error,omitempty"`
	Event *protocol.Event `json:"event,omitempty"`
	Size  int             `json:"size,omitempty"`

	body []byte
}

// encode returns the message as it goes on the wire.
func (m message) encode() ([]byte, error) {
	m.Size = len(m.body)
	if m.Size > MaxMessage {
		return nil, problem.New(problem.Limit, "%d MB cannot be passed in one call", m.Size>>20).
			WithHint("the limit is %d MB", MaxMessage>>20)
	}
	m.Error = m.Error.Short()
	head, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	if len(head) >= maxHead { // the other side would hang up
		return nil, problem.New(problem.Limit, "the head of a message has more than %d KB", maxHead>>10)
	}
	head = append(head, '\n')
	return append(head, m.body...), nil
}

// readMessage reports false if the input has ended, or holds no message.
func readMessage(in *bufio.Reader) (message, bool) {
	head, err := in.ReadSlice('\n')
	if err != nil {
		return message{}, false
	}
	var m message
	if err := json.Unmarshal(head, &m); err != nil {
		return message{}, false
	}
	if m.Size < 0 || m.Size > MaxMessage {
		return message{}, false
	}
	m.body = make([]byte, m.Size)
	_, err = io.ReadFull(in, m.body)
	return m, err == nil
}
