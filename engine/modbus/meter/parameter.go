package meter

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

// Parameter is an option, a setting or a command's argument. It is one of
// Values, or else an IPv4 address, or else a whole number from Min to Max.
type Parameter struct {
	Help   string `json:"help"`
	Values []any  `json:"values,omitempty"`
	IP     bool   `json:"ip,omitempty"`
	Min    int    `json:"min,omitempty"`
	Max    int    `json:"max,omitempty"`
}

// Parameters are parameters by name.
type Parameters map[string]Parameter

// Range says in words what a parameter takes.
func (p Parameter) Range() string {
	switch {
	case len(p.Values) > 0:
		return Show(p.Values)
	case p.IP:
		return "an IPv4 address"
	}
	return fmt.Sprintf("%d to %d", p.Min, p.Max)
}

// Show writes a value that came from JSON as a person would type it.
func Show(value any) string {
	switch v := value.(type) {
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case []any:
		words := make([]string, len(v))
		for i, item := range v {
			words[i] = Show(item)
		}
		return cmp.Or(strings.Join(words, ", "), "none")
	}
	return fmt.Sprint(value)
}

func (p Parameter) takes(value any) bool {
	switch v := value.(type) {
	case string:
		return slices.Contains(p.Values, value) || p.IP && isIPv4(v)
	case float64:
		return slices.Contains(p.Values, value) || p.inRange(v)
	case bool:
		return slices.Contains(p.Values, value)
	}
	return false
}

func (p Parameter) inRange(n float64) bool {
	isRange := len(p.Values) == 0 && !p.IP
	return isRange && n == math.Trunc(n) && n >= float64(p.Min) && n <= float64(p.Max)
}

func isIPv4(text string) bool {
	address, err := netip.ParseAddr(text)
	return err == nil && address.Is4()
}

// Check refuses names and values that the parameters do not have. What says what
// they are, such as "setting".
func (ps Parameters) Check(what string, values map[string]any) error {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		p, known := ps[name]
		if !known {
			return problem.Unknown(what, name, slices.Sorted(maps.Keys(ps)))
		}
		if !p.takes(values[name]) {
			given, _ := json.Marshal(values[name]) // it came from JSON
			return problem.Invalidf("%s cannot be %.60s", name, given).WithHint("it takes %s", p.Range())
		}
	}
	return nil
}

// Parse reads NAME=VALUE pairs from a command line, and checks them.
func (ps Parameters) Parse(what string, pairs []string) (map[string]any, error) {
	values := map[string]any{}
	for _, pair := range pairs {
		name, text, found := strings.Cut(pair, "=")
		if _, twice := values[name]; !found || twice {
			return nil, problem.Invalidf("cannot use the %s %.60q", what, pair).
				WithHint("give each once, as NAME=VALUE")
		}
		values[name] = ps[name].parse(text)
	}
	return values, ps.Check(what, values)
}

// parse reads a number or a boolean as such, unless the parameter takes that very text.
func (p Parameter) parse(text string) any {
	var value any
	if p.takes(text) || json.Unmarshal([]byte(text), &value) != nil {
		return text
	}
	return value
}
