// Package web serves the status page, the JSON API, /healthz and /metrics. It
// only reads: from the store, and from a function that gives the host's status.
// It knows nothing of the host, of buses or of scripts. docs/web.md has the routes.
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
	"meterhost/store"
	"meterhost/store/problem"
)

const maxConnections = 256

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
	guard  guard
	limits limits
	url    string
	http   *http.Server
	// Each kind of request has its own lane, so that bills cannot starve a scrape.
	probes, scrapes, lists, histories lane
	close                             func() error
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
	var cert *certificate
	if o.CertFile != "" {
		cert = &certificate{certFile: o.CertFile, keyFile: o.KeyFile, log: source.Log}
		if err := cert.load(); err != nil {
			return nil, err
		}
	}
	host, port, _ := o.endpoint()
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, problem.New(problem.Unreachable, "cannot serve the status page: %w", err).
			WithHint("give --listen a free port, on an address that this machine has")
	}
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	if net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	s := &Server{
		source: source, limits: l, guard: newGuard(o, host, port, cert, source.Now),
		probes: make(lane, 1), scrapes: make(lane, 2), lists: make(lane, 4), histories: make(lane, 2),
		url: "http://" + net.JoinHostPort(host, port),
	}
	if cert != nil {
		s.url = "https://" + net.JoinHostPort(host, port)
	}
	s.serve(netutil.LimitListener(listener, maxConnections), cert)
	return s, nil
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
		MaxHeaderBytes: 32 << 10,
		HTTP2:          &http.HTTP2Config{MaxConcurrentStreams: 16},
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
		for _, l := range []lane{s.probes, s.scrapes, s.lists, s.histories} {
			l.fill()
		}
		return err
	})
}

// URL returns the address of the page, such as http://127.0.0.1:8080.
func (s *Server) URL() string { return s.url }

// Close ends all requests and frees the port. After it the source is not used again.
func (s *Server) Close() error { return s.close() }
