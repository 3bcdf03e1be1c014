package web

import (
	"net/http"
	"slices"

	"github.com/klauspost/compress/gzhttp"
)

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	get := func(path string, turns semaphore, work route, params ...[]string) {
		mux.Handle("GET "+path, s.guard.protect(s.handler(turns, work, slices.Concat(params...)...)))
	}
	paging := []string{"offset", "limit"}
	get("/api/v1/status", s.lists, s.status)
	get("/api/v1/overview", s.lists, s.overview)
	get("/api/v1/meters", s.lists, s.meters, []string{"site", "meter", "quantity", "search", "state"}, paging)
	get("/api/v1/readings", s.histories, s.readings, selectionParams, []string{"limit"})
	get("/api/v1/series", s.histories, s.series, selectionParams, []string{"width"})
	get("/api/v1/billing", s.histories, s.billJSON, billParams, paging)
	get("/api/v1/billing.csv", s.histories, s.billCSV, billParams, []string{"preset"})
	get("/metrics", s.scrapes, s.metrics, []string{"site", "quantity"})

	// These give no data, and so are open to anybody.
	mux.Handle("GET /healthz", s.handler(s.probes, s.health, "strict"))
	mux.HandleFunc("POST /api/v1/session", s.guard.signIn)
	mux.HandleFunc("DELETE /api/v1/session", s.guard.signOut)
	mux.HandleFunc("/", serveFile)
	return withSafeHeaders(s.guard.checkHost(gzhttp.GzipHandler(mux)))
}
