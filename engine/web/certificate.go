package web

import (
	"crypto/tls"
	"log/slog"
	"os"
	"sync"
	"time"

	"meterhost/store/problem"
)

// certificate follows a pair of files, since a host outlives many certificates.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu       sync.Mutex
	pair     *tls.Certificate
	modified [2]time.Time
}

// load reads the files, unless they are as it last saw them.
func (c *certificate) load() error {
	var modified [2]time.Time
	for i, file := range []string{c.certFile, c.keyFile} {
		if info, err := os.Stat(file); err == nil {
			modified[i] = info.ModTime()
		}
	}
	if c.pair != nil && modified == c.modified {
		return nil
	}
	c.modified = modified
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return problem.Invalidf("cannot use the certificate %s with the key %s: %w", c.certFile, c.keyFile, err).
			WithHint("give --tls-cert and --tls-key a matching pair of PEM files")
	}
	c.pair = &pair
	return nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.load(); err != nil {
		c.log.Warn("keeping the previous certificate", "error", err)
	}
	return c.pair, nil
}

// covers reports whether the certificate is made out to host.
func (c *certificate) covers(host string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pair.Leaf != nil && c.pair.Leaf.VerifyHostname(host) == nil
}
