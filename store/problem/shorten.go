package problem

import (
	"fmt"
	"strings"
)

// MaxText is the longest message or hint, in bytes. A longer one comes of quoting
// something huge, and would swamp the log, the status and alarms.
const MaxText = 4000

// Shorten cuts the middle out of a text of more than MaxText bytes. The start
// tells where an error lies, and the end tells its cause.
func Shorten(text string) string {
	if len(text) <= MaxText {
		return text
	}
	const kept = MaxText/2 - 25 // at each end, with room for the note between
	start := strings.ToValidUTF8(text[:kept], "")
	end := strings.ToValidUTF8(text[len(text)-kept:], "")
	return fmt.Sprintf("%s … (%d bytes left out) … %s", start, len(text)-2*kept, end)
}

// Short returns the error with its message and hint shortened, and nil for nil.
func (e *Error) Short() *Error {
	if e == nil {
		return nil
	}
	short := *e
	short.Message = Shorten(e.Message)
	short.Hint = Shorten(e.Hint)
	return &short
}
