package publish

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"net"
	"net/url"
	"strings"

	"meterhost/store/problem"
)

// explain makes an error fit to show. It keeps no link to the original, whose text
// comes from a library or a server and may quote a secret.
func (t Target) explain(err error) *problem.Error {
	const maxMessage = 500
	p, known := errors.AsType[*problem.Error](err)
	if !known {
		p = networkProblem(err)
	}
	text := t.options.hideSecrets(p.Message)
	text = printable(strings.Join(strings.Fields(text), " "))
	text = strings.ToValidUTF8(text[:min(len(text), maxMessage)], "")
	return &problem.Error{Code: p.Code, Message: text, Hint: p.Hint}
}

// hideSecrets replaces the password and the token, in each form in which they are sent.
func (o Options) hideSecrets(text string) string {
	const hidden = "***"
	if o.Password != "" {
		basicAuth := base64.StdEncoding.EncodeToString([]byte(o.Username + ":" + o.Password))
		text = strings.ReplaceAll(text, basicAuth, hidden)
	}
	for _, secret := range []string{o.Password, o.Token} {
		if secret == "" {
			continue
		}
		text = strings.NewReplacer(
			secret, hidden,
			url.QueryEscape(secret), hidden,
			url.PathEscape(secret), hidden,
			url.User(secret).String(), hidden,
		).Replace(text)
	}
	return text
}

func networkProblem(err error) *problem.Error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return problem.New(problem.Unreachable, "the server's certificate is not trusted: %w", err).
			WithHint("give its authority's certificate as ca, use the host name that it bears, " +
				"and check this machine's clock")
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
