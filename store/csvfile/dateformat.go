package csvfile

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

// dateFormat is a list of tokens and literal characters.
type dateFormat []string

var (
	dateTokens = []string{"YYYY", "MM", "DD", "HH", "mm", "ss", "SSS", "Z"}
	goLayouts  = []string{"2006", "01", "02", "15", "04", "05", "000", "Z07:00"}
)

func parseDateFormat(pattern string) (dateFormat, error) {
	switch pattern {
	case "", "rfc3339":
		return nil, nil
	case "unix":
		return dateFormat{pattern}, nil
	}
	var f dateFormat
	for rest := pattern; rest != ""; rest = rest[len(f[len(f)-1]):] {
		if i := slices.IndexFunc(dateTokens, func(token string) bool { return strings.HasPrefix(rest, token) }); i >= 0 {
			f = append(f, dateTokens[i])
		} else if len(f) > 0 && strings.IndexByte(" -./:,T", rest[0]) >= 0 {
			f = append(f, rest[:1])
		} else {
			return nil, problem.Invalidf("the date format %.40q cannot be read from %.10q on", pattern, rest).
				WithHint("use rfc3339, unix, or YYYY, MM, DD, HH, mm, ss, SSS and Z, as in DD.MM.YYYY HH:mm")
		}
	}
	if slices.Contains(f, "mm") && !slices.Contains(f, "HH") {
		return nil, problem.Invalidf("the date format %.40q has minutes but no hours", pattern).WithHint("the month is MM")
	}
	return f, nil
}

func (f dateFormat) append(dst []byte, t time.Time) []byte {
	if f == nil {
		if t.Nanosecond() < 1e6 {
			return t.AppendFormat(dst, time.RFC3339)
		}
		return t.AppendFormat(dst, "2006-01-02T15:04:05.000Z07:00")
	}
	for _, token := range f {
		switch i := slices.Index(dateTokens, token); {
		case token == "unix":
			dst = strconv.AppendInt(dst, t.Unix(), 10)
		case token == "SSS":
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
