// Package api is the one narrow way to a host, for scripts, the REPL and the
// commands alike. Every argument and result is plain data, so a call is the same
// in process, over the local socket and over a script's pipe. It holds no logic.
package api

import (
	"context"
	"encoding/json"
	"io"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Caller takes calls. In is an operation's argument or its JSON, and out points
// to its result or to an any.
type Caller interface {
	Call(ctx context.Context, op string, in, out any) error
}

// Op is an operation with its argument and result.
type Op[In, Out any] string

// None is the argument or result of an operation that has none.
type None struct{}

// Call calls the operation.
func (op Op[In, Out]) Call(ctx context.Context, c Caller, in In) (out Out, err error) {
	err = c.Call(ctx, string(op), in, &out)
	return out, err
}

// Handlers is a Caller that runs operations in process.
type Handlers map[string]func(ctx context.Context, in, out any) error

// Call implements Caller.
func (h Handlers) Call(ctx context.Context, op string, in, out any) error {
	handler, known := h[op]
	if !known {
		return problem.New(problem.Failed, "the running host does not know the operation %q", op).
			WithHint("restart it with this version of meterhost")
	}
	return handler(ctx, in, out)
}

// Handle gives the operation its implementation.
func (op Op[In, Out]) Handle(h Handlers, run func(context.Context, In) (Out, error)) {
	h[string(op)] = func(ctx context.Context, in, out any) error {
		arg, direct := in.(In)
		if text, remote := in.(json.RawMessage); remote && !direct {
			if err := json.Unmarshal(text, &arg); err != nil {
				return err
			}
		}
		result, err := run(ctx, arg)
		if typed, ok := out.(*Out); ok {
			*typed = result
		} else {
			*out.(*any) = result
		}
		return err
	}
}

// Streams is what flows beside a call. Any part may be nil.
type Streams struct {
	In  io.Reader
	Out io.Writer
	// Progress gets a line for people now and then.
	Progress func(string)
	Trace    protocol.Tracer
}

type streamsKey struct{}

// WithStreams attaches streams to the calls made under the returned context.
func WithStreams(ctx context.Context, s Streams) context.Context {
	if s.Trace == nil {
		s.Trace = protocol.TracerOf(ctx)
	}
	return context.WithValue(protocol.WithTracer(ctx, s.Trace), streamsKey{}, s)
}

// StreamsOf returns the streams of a call. Progress is never nil.
func StreamsOf(ctx context.Context) Streams {
	s, _ := ctx.Value(streamsKey{}).(Streams)
	s.Trace = protocol.TracerOf(ctx)
	if s.Progress == nil {
		s.Progress = func(string) {}
	}
	return s
}
