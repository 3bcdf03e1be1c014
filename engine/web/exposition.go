package web

import (
	"strconv"
	"strings"
	"time"
)

const (
	expositionType = "text/plain; version=0.0.4; charset=utf-8"
	metricPrefix   = "meterhost_"
)

// exposition gathers samples in Prometheus's text format, which wants those of
// one metric together. Values are text, so that a reading keeps its digits.
type exposition struct {
	// families has the text of each metric, and indexes its place there by name.
	families [][]byte
	indexes  map[string]int
	// size counts the bytes of the samples.
	size int
}

// labels is a list of name="value" pairs, ready to write.
type labels string

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func (l labels) with(name, value string) labels {
	if l != "" {
		l += ","
	}
	return l + labels(name+`="`+labelEscapes.Replace(strings.ToValidUTF8(value, "\uFFFD"))+`"`)
}

// add writes a sample.
func (e *exposition) add(name, help string, l labels, value string) {
	i := e.family(name, help)
	text := e.families[i]
	text = append(text, metricPrefix...)
	text = append(text, name...)
	if l != "" {
		text = append(text, '{')
		text = append(text, l...)
		text = append(text, '}')
	}
	text = append(text, ' ')
	text = append(text, value...)
	text = append(text, '\n')
	e.size += len(text) - len(e.families[i])
	e.families[i] = text
}

// family returns a metric's index, and begins its text if it is new. A name that ends in
// _total is a counter's.
func (e *exposition) family(name, help string) int {
	if i, found := e.indexes[name]; found {
		return i
	}
	kind := "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	i := len(e.families)
	e.indexes[name] = i
	fullName := metricPrefix + name
	e.families = append(e.families, []byte("# HELP "+fullName+" "+help+"\n# TYPE "+fullName+" "+kind+"\n"))
	return i
}

func (e *exposition) count(name, help string, l labels, n int64) {
	e.add(name, help, l, strconv.FormatInt(n, 10))
}

func (e *exposition) seconds(name, help string, l labels, seconds float64) {
	e.add(name+"_seconds", help, l, strconv.FormatFloat(seconds, 'f', -1, 64))
}

// timestamp leaves out what has not happened yet.
func (e *exposition) timestamp(name, help string, l labels, t time.Time) {
	if !t.IsZero() {
		e.seconds(name+"_timestamp", help, l, float64(t.UnixMilli())/1000)
	}
}

func (e *exposition) flag(name, help string, l labels, set bool) {
	value := "0"
	if set {
		value = "1"
	}
	e.add(name, help, l, value)
}
