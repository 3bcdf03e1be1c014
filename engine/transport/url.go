package transport

import (
	"net"
	"net/url"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

// URL is the parts of a bus's URL, as they were written. They are not percent-encoded,
// since a device's path may hold any character.
type URL struct {
	// Scheme is in lower case, and empty if the text is no URL.
	Scheme  string
	Address string
	Query   string
}

// SplitURL cuts a bus's URL into its parts.
func SplitURL(text string) URL {
	scheme, rest, found := strings.Cut(text, "://")
	if !found {
		return URL{}
	}
	address, query, _ := strings.Cut(rest, "?")
	return URL{Scheme: strings.ToLower(scheme), Address: address, Query: query}
}

// HasLogin reports whether the address seems to start with a user or password. No error
// may quote such a URL.
func (u URL) HasLogin() bool { return strings.Contains(u.Address, "@") }

// NotABus is the error for a text with an unknown scheme, or with a login. Forms lists
// the URLs that would do.
func NotABus(text, forms string) error {
	if SplitURL(text).HasLogin() {
		return problem.Invalidf("the URL of a bus has no user and no password").WithHint("use %s", forms)
	}
	return problem.Invalidf("%.100q is not a bus", text).WithHint("use %s", forms)
}

// CheckDevice refuses an address that cannot be that of a serial port.
func (u URL) CheckDevice() error {
	if u.Address == "" || strings.HasPrefix(u.Address, "dev/") {
		return problem.Invalidf("the device's path is missing or lacks its first slash").
			WithHint("write it as in %s:///dev/ttyUSB0 or %[1]s://COM3", u.Scheme)
	}
	_, port, err := net.SplitHostPort(u.Address)
	isPath := strings.ContainsAny(u.Address, `/\`)
	if err == nil && port != "" && !isPath {
		return problem.Invalidf("%s is no serial device", u.Address).
			WithHint("for a gateway write %s+tcp://%s", u.Scheme, u.Address)
	}
	return nil
}

// HostAndPort returns a network address in one spelling. If defaultPort is empty, the
// address must have a port.
func (u URL) HostAndPort(defaultPort string) (string, error) {
	parsed, err := url.Parse("//" + strings.TrimSuffix(u.Address, "/"))
	if err != nil || !isOnlyHost(parsed) {
		return "", problem.Invalidf("%.100q is not a host and port", u.Address).
			WithHint("write them as in 192.0.2.20:502 or [2001:db8::1]:502")
	}
	port := parsed.Port()
	if port == "" {
		port = defaultPort
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", problem.Invalidf("the port is missing or above 65535").
			WithHint("write it as in %s:4001", parsed.Hostname())
	}
	return net.JoinHostPort(strings.ToLower(parsed.Hostname()), strconv.FormatUint(number, 10)), nil
}

// isOnlyHost reports whether a URL has a host, perhaps a port, and nothing else.
func isOnlyHost(u *url.URL) bool {
	if u.Host == "" || u.Path != "" || u.User != nil || u.Fragment != "" {
		return false
	}
	bareIPv6 := strings.Count(u.Host, ":") > 1 && u.Host[0] != '['
	return !bareIPv6
}
