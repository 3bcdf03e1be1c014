// Package web serves the status page, the JSON API, /healthz and /metrics. It
// only reads: through the queries of package data, and from a function that gives the
// host's status. It knows nothing of the host, of buses or of scripts. docs/web.md has the routes.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"meterhost/engine/api"
	"meterhost/engine/data"
	"meterhost/store"
	"meterhost/store/problem"
)

const (
	maxConnections = 256
	maxHeaderBytes = 32 << 10
	// maxStreams is the most requests at once on one HTTP/2 connection.
	maxStreams = 16
)

// Source is what the server shows. Its functions are called concurrently.
type Source struct {
	Store *store.Store
	// Status gives the state of the host. The server does not change the result.
	Status func() api.Status
	// Now is time.Now by default.
	Now func() time.Time
	// Log gets failures. The default discards them.
	Log *slog.Logger
}

// Server is a listener that answers in the background.
type Server struct {
	source Source
	reader data.Reader
	guard  guard
	limits limits
	url    string
	http   *http.Server
	close  func() error

	// Each kind of request has its own turns, so that bills cannot starve a scrape.
	probes, scrapes, lists, histories semaphore
}

// Listen checks the options, opens the port and serves until Close.
func Listen(o Options, s Source) (*Server, error) {
	return listen(o, s, defaultLimits())
}

func listen(o Options, source Source, l limits) (*Server, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	if source.Store == nil || source.Status == nil {
		return nil, problem.Invalidf("the web server needs a store and a status")
	}
	if source.Now == nil {
		source.Now = time.Now
	}
	if source.Log == nil {
		source.Log = slog.New(slog.DiscardHandler)
	}
	scheme := "http"
	var cert *certificate
	if o.CertFile != "" {
		scheme = "https"
		cert = &certificate{certFile: o.CertFile, keyFile: o.KeyFile, log: source.Log}
		if err := cert.load(); err != nil {
			return nil, err
		}
	}
	listener, host, port, err := openPort(o)
	if err != nil {
		return nil, err
	}
	s := &Server{
		source:    source,
		reader:    data.NewReader(source.Store),
		guard:     newGuard(o, host, port, cert, source.Now),
		limits:    l,
		url:       scheme + "://" + net.JoinHostPort(host, port),
		probes:    make(semaphore, 1),
		scrapes:   make(semaphore, 2),
		lists:     make(semaphore, 4),
		histories: make(semaphore, 2),
	}
	s.serve(netutil.LimitListener(listener, maxConnections), cert)
	return s, nil
}

// openPort also returns the host and port at which this machine reaches the listener.
func openPort(o Options) (listener net.Listener, host, port string, err error) {
	host, port, err = o.endpoint()
	if err != nil {
		return nil, "", "", err
	}
	listener, err = net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, "", "", problem.New(problem.Unreachable, "cannot serve the status page: %w", err).
			WithHint("give --listen a free port, on an address that this machine has")
	}
	_, port, _ = net.SplitHostPort(listener.Addr().String()) // port 0 has become a real one
	if net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	return listener, host, port, nil
}

func (s *Server) serve(listener net.Listener, cert *certificate) {
	ctx, cancel := context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler:           s.routes(),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: s.limits.header,
		WriteTimeout:      s.limits.wait + 2*s.limits.query,
		// A request's context ends with its read deadline, so this must outlast a query.
		ReadTimeout:    s.limits.wait + 2*s.limits.query,
		IdleTimeout:    time.Minute,
		MaxHeaderBytes: maxHeaderBytes,
		HTTP2:          &http.HTTP2Config{MaxConcurrentStreams: maxStreams},
		ErrorLog:       slog.NewLogLogger(s.source.Log.Handler(), slog.LevelDebug),
	}
	run := s.http.Serve
	if cert != nil {
		s.http.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: cert.get}
		run = func(l net.Listener) error { return s.http.ServeTLS(l, "", "") }
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		defer listener.Close()
		if err := run(listener); !errors.Is(err, http.ErrServerClosed) {
			s.source.Log.Error("the status page has stopped", "error", err)
		}
	})
	s.close = sync.OnceValue(func() error {
		cancel()
		err := s.http.Close()
		serving.Wait()
		for _, turns := range []semaphore{s.probes, s.scrapes, s.lists, s.histories} {
			turns.acquireAll()
		}
		return err
	})
}

// URL returns the address of the page, such as http://127.0.0.1:8080.
func (s *Server) URL() string { return s.url }

// Close ends all requests and frees the port. After it the source is not used again.
func (s *Server) Close() error { return s.close() }
