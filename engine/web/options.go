package web

import (
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

const (
	minToken        = 16
	maxToken        = 1024
	minTokenVariety = 6
	tokenHint       = "make one with: openssl rand -hex 24"
)

var hostName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

// Options say where to listen and whom to answer.
type Options struct {
	// Address is HOST:PORT. A bare port, or :PORT, means loopback.
	Address string
	// Token, if set, must come with every request for data.
	Token string
	// CertFile and KeyFile turn on TLS. They are read again when they change.
	CertFile, KeyFile string
	// AllowHosts are further names by which the server may be asked.
	AllowHosts []string
}

// Check refuses options that are wrong or unsafe. It opens no file or port.
func (o Options) Check() error {
	host, port, err := o.endpoint()
	if err != nil {
		return err
	}
	if o.Token == "" && !isLoopback(host) {
		return problem.Invalidf("other machines could reach %s, so it needs a token", o.Address).
			WithHint("give --token-file or METERHOST_TOKEN, or use --listen %s for this machine alone", port)
	}
	if (o.CertFile == "") != (o.KeyFile == "") {
		return problem.Invalidf("TLS needs both a certificate and its key").
			WithHint("give --tls-cert and --tls-key, or neither")
	}
	for _, name := range o.AllowHosts {
		if !isHost(plainHost(name)) {
			return problem.Invalidf("%.80q is not a host name", name).
				WithHint("give --allow-host one name, such as meters.example.org")
		}
	}
	return checkToken(o.Token)
}

// endpoint splits the address, and fills in the host.
func (o Options) endpoint() (host, port string, err error) {
	address := o.Address
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err = net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	if err != nil || !isHost(host) {
		return "", "", problem.Invalidf("%.80q is not an address to listen on", o.Address).
			WithHint("give a port such as 8080, or HOST:PORT such as 0.0.0.0:8080 or [::1]:8080")
	}
	return host, port, nil
}

func checkToken(token string) error {
	variety := map[rune]bool{}
	for _, r := range token {
		if r <= ' ' || r > '~' {
			return problem.Invalidf("the token has a space or a character that a header cannot carry").
				WithHint(tokenHint)
		}
		variety[r] = true
	}
	switch {
	case len(token) > maxToken:
		return problem.Invalidf("the token is longer than %d characters", maxToken).WithHint(tokenHint)
	case token != "" && (len(token) < minToken || len(variety) < minTokenVariety):
		return problem.Invalidf("the token is too easy to guess: it needs %d characters, %d of them different",
			minToken, minTokenVariety).
			WithHint(tokenHint)
	}
	return nil
}

// plainHost strips a Host header of its port, brackets, capitals and final dot.
func plainHost(host string) string {
	if name, port, err := net.SplitHostPort(host); err == nil && strings.Trim(port, "0123456789") == "" {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// isHost reports whether a text is an IP address or could be a host's name.
func isHost(text string) bool {
	return isIP(text) || hostName.MatchString(strings.ToLower(text))
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback()
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}
