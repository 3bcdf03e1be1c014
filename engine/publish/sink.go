package publish

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"net"
	"net/url"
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
	// farewell is how long closing a connection may wait for the other side.
	farewell = 500 * time.Millisecond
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
	// first blames the first reading alone, and says that no other was sent. counted
	// is how many were refused, where the target took the others. With neither, the
	// forwarder finds out by sending fewer.
	first   bool
	counted int
}

// tlsConfig reads the files anew, so a renewed certificate needs no restart.
func (t Target) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.host, MinVersion: tls.VersionTLS12}
	if t.options.CA != "" {
		text, err := os.ReadFile(t.options.CA)
		if err != nil {
			return nil, problem.Invalidf("the ca file cannot be read: %w", err).WithHint("check its path and permissions")
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, problem.Invalidf("the ca file %s holds no certificate", t.options.CA).WithHint("save it in PEM format")
		}
	}
	if t.options.Cert != "" {
		pair, err := tls.LoadX509KeyPair(t.options.Cert, t.options.Key)
		if err != nil {
			return nil, problem.Invalidf("cert and key cannot be used: %w", err).WithHint("name a PEM certificate and its unencrypted key")
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// explain makes an error fit to show. It keeps no link to the original, whose text
// comes from a library or a server and may quote a secret.
func (t Target) explain(err error) *problem.Error {
	p, known := errors.AsType[*problem.Error](err)
	if !known {
		p = networkProblem(err)
	}
	text, o := p.Message, t.options
	if o.Password != "" {
		text = strings.ReplaceAll(text, base64.StdEncoding.EncodeToString([]byte(o.Username+":"+o.Password)), "***")
	}
	for _, secret := range []string{o.Password, o.Token} {
		if secret != "" {
			text = strings.NewReplacer(secret, "***", url.QueryEscape(secret), "***", url.PathEscape(secret), "***", url.User(secret).String(), "***").Replace(text)
		}
	}
	text = printable(strings.Join(strings.Fields(text), " "))
	return &problem.Error{Code: p.Code, Message: strings.ToValidUTF8(text[:min(len(text), 500)], ""), Hint: p.Hint}
}

func networkProblem(err error) *problem.Error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return problem.New(problem.Unreachable, "the server's certificate is not trusted: %w", err).
			WithHint("give its authority's certificate as ca, use the host name that it bears, and check this machine's clock")
	}
	if timedOut(err) {
		return problem.New(problem.Timeout, "no answer in time: %w", err).WithHint("check the server and the network")
	}
	return problem.New(problem.Unreachable, "the connection failed: %w", err).
		WithHint("check that the server runs, its host and port, and whether it expects TLS")
}

func timedOut(err error) bool {
	e, ok := errors.AsType[net.Error](err)
	return ok && e.Timeout() || errors.Is(err, context.DeadlineExceeded)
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

// stamp is how a reading's time is written as text.
const stamp = "2006-01-02T15:04:05.000Z07:00"
