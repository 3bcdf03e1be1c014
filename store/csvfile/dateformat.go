package csvfile

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

// dateFormat is a list of tokens and literal characters. It is nil for RFC 3339, and has
// the one token unixToken for Unix seconds.
type dateFormat []string

const (
	unixToken    = "unix"
	dateLiterals = " -./:,T"
)

// Each token stands for the layout of package time at the same index.
var (
	dateTokens = []string{"YYYY", "MM", "DD", "HH", "mm", "ss", "SSS", "Z"}
	goLayouts  = []string{"2006", "01", "02", "15", "04", "05", "000", "Z07:00"}
)

func parseDateFormat(pattern string) (dateFormat, error) {
	switch pattern {
	case "", "rfc3339":
		return nil, nil
	case unixToken:
		return dateFormat{unixToken}, nil
	}
	var f dateFormat
	for rest := pattern; rest != ""; {
		token := leadingToken(rest)
		if token == "" && len(f) > 0 && strings.IndexByte(dateLiterals, rest[0]) >= 0 {
			token = rest[:1]
		}
		if token == "" {
			return nil, problem.Invalidf("the date format %.40q cannot be read from %.10q on", pattern, rest).
				WithHint("use rfc3339, unix, or YYYY, MM, DD, HH, mm, ss, SSS and Z, as in DD.MM.YYYY HH:mm")
		}
		f = append(f, token)
		rest = rest[len(token):]
	}
	if slices.Contains(f, "mm") && !slices.Contains(f, "HH") {
		return nil, problem.Invalidf("the date format %.40q has minutes but no hours", pattern).
			WithHint("the month is MM")
	}
	return f, nil
}

// leadingToken returns the token that text starts with, or "".
func leadingToken(text string) string {
	for _, token := range dateTokens {
		if strings.HasPrefix(text, token) {
			return token
		}
	}
	return ""
}

func (f dateFormat) append(dst []byte, t time.Time) []byte {
	if f == nil {
		if time.Duration(t.Nanosecond()) < time.Millisecond {
			return t.AppendFormat(dst, time.RFC3339)
		}
		return t.AppendFormat(dst, "2006-01-02T15:04:05.000Z07:00")
	}
	for _, token := range f {
		switch i := slices.Index(dateTokens, token); {
		case token == unixToken:
			dst = strconv.AppendInt(dst, t.Unix(), 10)
		case token == "SSS": // package time writes a fraction only behind a point or comma
			ms := t.Nanosecond() / 1e6
			dst = append(dst, byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10))
		case i >= 0:
			dst = t.AppendFormat(dst, goLayouts[i])
		default:
			dst = append(dst, token...)
		}
	}
	return dst
}

// parse reads a time that was written in this format. The result has no dates if it was not.
func (f dateFormat) parse(text string) timestamp {
	var layout strings.Builder
	for _, token := range f {
		if i := slices.Index(dateTokens, token); i >= 0 {
			token = goLayouts[i]
		}
		layout.WriteString(token)
	}
	t, err := time.Parse(layout.String(), text)
	if err != nil || t.Year() < firstYear {
		return timestamp{}
	}
	s := timestampOf(t)
	s.hasClock = slices.Contains(f, "HH")
	s.hasOffset = slices.Contains(f, "Z")
	return s
}
