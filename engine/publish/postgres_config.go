package publish

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/url"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"meterhost/store/problem"
)

const (
	defaultTable  = "meterhost_readings"
	maxIdentifier = 63
	// maxServerMessage is ample, since the server sends at most a short row or an error.
	maxServerMessage = 1 << 20
)

func (t *Target) parsePostgres(u, name *url.URL) error {
	if err := t.parseDatabase(u, name); err != nil {
		return err
	}
	if err := t.parseSSLMode(u.RawQuery); err != nil {
		return err
	}
	o := &t.options
	o.Table = cmp.Or(o.Table, defaultTable)
	if o.Username == "" {
		return problem.Invalidf("PostgreSQL needs a username").
			WithHint("write postgres://USER@HOST/DATABASE, or add the option username")
	}
	if max(len(o.Table), len(o.Schema)) > maxIdentifier {
		return problem.Invalidf("PostgreSQL would cut the name of the table or schema short").
			WithHint("use at most %d bytes", maxIdentifier)
	}
	name.RawQuery = encodeQuery("schema", o.Schema, "table", unlessDefault(o.Table, defaultTable))
	return nil
}

func (t *Target) parseSSLMode(rawQuery string) error {
	o := t.options
	values, err := url.ParseQuery(rawQuery)
	stated := values.Get("sslmode")
	values.Del("sslmode")
	if err != nil || len(values) > 0 {
		return problem.Invalidf("the postgres URL takes only sslmode after a ?").
			WithHint("give other settings as options")
	}
	byDefault := "prefer"
	if o.CA != "" {
		byDefault = "verify-full"
	}
	t.sslMode = cmp.Or(stated, byDefault)
	switch {
	case !slices.Contains([]string{"disable", "prefer", "require", "verify-ca", "verify-full"}, t.sslMode):
		return problem.Invalidf("the sslmode is not known").
			WithHint("use disable, prefer, require, verify-ca or verify-full")
	case t.sslMode == "disable" && o.hasCertificates(), t.sslMode == "prefer" && o.CA != "":
		return problem.Invalidf("sslmode=%s allows a connection without the certificates given", t.sslMode).
			WithHint("use sslmode=verify-full")
	case t.sslMode == "verify-ca" && o.CA == "":
		return problem.Invalidf("sslmode=verify-ca without ca would trust any public certificate").
			WithHint("add the option ca, or use sslmode=verify-full")
	}
	return nil
}

// fixedSettings overrides all that pgconn would take from PG* variables and from
// files in the home folder. It accepts only a Config that it has parsed itself.
const fixedSettings = `host=localhost port=5432 dbname=x user=x password=x passfile='' connect_timeout=0
sslmode=disable sslrootcert='' sslcert='' sslkey='' sslpassword='' sslsni=1 sslcertmode=allow sslnegotiation=postgres
target_session_attrs=any channel_binding=prefer require_auth='' min_protocol_version=3.0 max_protocol_version=3.0`

func (t Target) postgresConfig() (*pgconn.Config, error) {
	c, err := pgconn.ParseConfig(fixedSettings)
	if err != nil {
		if cause := errors.Unwrap(err); cause != nil {
			err = cause // without the quote of fixedSettings
		}
		return nil, problem.Invalidf("the PostgreSQL client cannot start: %w", err).
			WithHint("unset the variable PGSERVICE")
	}
	c.Host = t.host
	c.Port = t.port
	c.Database = t.database
	c.User = t.options.Username
	c.Password = t.options.Password
	c.RuntimeParams = map[string]string{"application_name": "meterhost", "client_encoding": "UTF8"}
	c.Fallbacks = nil
	c.MaxProtocolMessageBodyLen = maxServerMessage
	if t.sslMode == "disable" {
		return c, nil
	}
	c.TLSConfig, err = t.tlsConfig()
	if err != nil {
		return nil, err
	}
	// The modes mean what they do in libpq, where only verify-full checks the name.
	c.TLSConfig.InsecureSkipVerify = t.sslMode != "verify-full"
	if roots := c.TLSConfig.RootCAs; roots != nil && c.TLSConfig.InsecureSkipVerify {
		c.TLSConfig.VerifyConnection = func(state tls.ConnectionState) error {
			return verifyChain(state.PeerCertificates, roots)
		}
	}
	if t.sslMode == "prefer" {
		c.Fallbacks = []*pgconn.FallbackConfig{{Host: t.host, Port: t.port}} // without TLS
	}
	return c, nil
}

func verifyChain(chain []*x509.Certificate, roots *x509.CertPool) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}
