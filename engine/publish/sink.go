package publish

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"time"
	"unicode"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	connectTimeout = 15 * time.Second
	sendTimeout    = time.Minute
	// closeTimeout is how long closing a connection may wait for the other side.
	closeTimeout = 500 * time.Millisecond
)

// A sink speaks one protocol, for one goroutine. Every call returns soon after its
// context ends.
type sink interface {
	connect(ctx context.Context) error
	// send returns how many readings, from the first on, the target has acknowledged.
	send(ctx context.Context, readings []reading.Reading) (int, error)
	// idle is called when all is sent, and every few seconds after that.
	idle(ctx context.Context) error
	// disconnect may be called in any state.
	disconnect()
}

// A refusal is an error for which the readings are to blame, so that sending them
// again is of no use.
type refusal struct {
	error
	// With neither of these, the forwarder finds the readings to blame by sending fewer.

	// onlyFirst blames the first reading alone, and says that no other was sent.
	onlyFirst bool
	// count is how many were refused, where the target took the others.
	count int
}

// tlsConfig reads the files anew, so a renewed certificate needs no restart.
func (t Target) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.host, MinVersion: tls.VersionTLS12}
	if t.options.CA != "" {
		text, err := os.ReadFile(t.options.CA)
		if err != nil {
			return nil, problem.Invalidf("the ca file cannot be read: %w", err).
				WithHint("check its path and permissions")
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, problem.Invalidf("the ca file %s holds no certificate", t.options.CA).
				WithHint("save it in PEM format")
		}
	}
	if t.options.Cert != "" {
		pair, err := tls.LoadX509KeyPair(t.options.Cert, t.options.Key)
		if err != nil {
			return nil, problem.Invalidf("cert and key cannot be used: %w", err).
				WithHint("name a PEM certificate and its unencrypted key")
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// printable replaces control characters and broken UTF-8, as a meter may have in
// its serial number.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// timeLayout is how a reading's time is written as text.
const timeLayout = "2006-01-02T15:04:05.000Z07:00"
