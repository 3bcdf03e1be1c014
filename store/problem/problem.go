// Package problem is the error that users see: a stable code for programs, a
// message that names the cause and a hint that names the cure. It is plain
// data, so it crosses a socket or a pipe whole. It imports nothing of ours.
package problem

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// Code sorts errors for programs. Scripts see it as error.code, so a code is
// never renamed.
type Code string

// The codes. docs/scripts.md lists them for users.
const (
	Invalid     Code = "invalid"     // an argument, name, option or file is wrong
	Timeout     Code = "timeout"     // no reply in time
	Offline     Code = "offline"     // a gateway or interface cannot reach the meter, or the bus is backing off from it
	Unreachable Code = "unreachable" // the port or connection cannot be opened, or broke
	Checksum    Code = "checksum"    // a bad CRC or LRC
	BadReply    Code = "bad-reply"   // a reply that is cut or does not fit the request
	Exception   Code = "exception"   // the meter refused the request
	WrongModel  Code = "wrong-model" // the meter is not what the driver expects
	BadValue    Code = "bad-value"   // registers that hold no valid number
	Unconfirmed Code = "unconfirmed" // a write was sent, but its effect is not known
	Forbidden   Code = "forbidden"   // a guard on writes refused the call
	Conflict    Code = "conflict"    // another value or owner is already there
	Storage     Code = "storage"     // the data folder cannot be read or written
	Damaged     Code = "damaged"     // stored data fails its checks
	Limit       Code = "limit"       // a documented limit on size, time or memory
	Script      Code = "script"      // a script or driver threw, or does not parse
	HTTP        Code = "http"        // a web request got no response
	Cancelled   Code = "cancelled"   // the caller gave up
	Failed      Code = "failed"      // anything else
)

// Error is an error with a code and, where one is known, a cure.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
	Hint    string `json:"hint,omitempty"`

	cause error
}

// New formats a message as fmt.Errorf does, %w included.
func New(code Code, format string, args ...any) *Error {
	err := fmt.Errorf(format, args...)
	return &Error{Code: code, Message: Shorten(err.Error()), cause: err}
}

// Invalidf is the error for input that is wrong: an argument, a name, an option or a file.
func Invalidf(format string, args ...any) *Error { return New(Invalid, format, args...) }

// WithHint sets the cure and returns e.
func (e *Error) WithHint(format string, args ...any) *Error {
	e.Hint = Shorten(fmt.Sprintf(format, args...))
	return e
}

func (e *Error) Error() string {
	if e.Hint == "" {
		return e.Message
	}
	return e.Message + ": " + e.Hint
}

func (e *Error) Unwrap() error { return e.cause }

// CodeOf returns the code of the outermost Error in err's chain, and "" for nil.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return Cancelled
	}
	return Failed
}

// From turns any error into an Error with the same text, and nil into nil.
func From(err error) *Error {
	if err == nil {
		return nil
	}
	flat := &Error{Code: CodeOf(err), Message: err.Error(), cause: err}
	if e, ok := errors.AsType[*Error](err); ok && e.Hint != "" {
		if message, found := strings.CutSuffix(flat.Message, ": "+e.Hint); found {
			flat.Message = message
			flat.Hint = e.Hint
		}
	}
	return flat.Short()
}
