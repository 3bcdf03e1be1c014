package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"slices"
	"time"

	"github.com/klauspost/compress/gzhttp"

	"meterhost/store/problem"
)

//go:embed static/*.* static/vendor/*.js static/vendor/*.css static/vendor/LICENSE
var static embed.FS

func (s *Server) routes() http.Handler {
	span := []string{"site", "meter", "quantity", "period", "from", "to"}
	bill := slices.Concat(span, []string{"startDay", "every", "tolerance", "maxGap", "peak", "demandWindow"})
	mux := http.NewServeMux()
	for route, handler := range map[string]http.HandlerFunc{
		"/api/v1/status":      s.query(s.lists, s.status),
		"/api/v1/overview":    s.query(s.lists, s.overview),
		"/api/v1/meters":      s.query(s.lists, s.meters, "site", "meter", "quantity", "search", "state", "offset", "limit"),
		"/api/v1/readings":    s.query(s.histories, s.readings, slices.Concat(span, []string{"limit"})...),
		"/api/v1/series":      s.query(s.histories, s.series, slices.Concat(span, []string{"width"})...),
		"/api/v1/billing":     s.query(s.histories, s.billJSON, slices.Concat(bill, []string{"offset", "limit"})...),
		"/api/v1/billing.csv": s.query(s.histories, s.billCSV, slices.Concat(bill, []string{"preset"})...),
		"/metrics":            s.query(s.scrapes, s.metrics, "site", "quantity"),
	} {
		mux.Handle("GET "+route, s.guard.private(handler))
	}
	mux.Handle("GET /healthz", s.query(s.probes, s.health, "strict"))
	mux.HandleFunc("POST /api/v1/session", s.guard.signIn)
	mux.HandleFunc("DELETE /api/v1/session", s.guard.signOut)
	mux.HandleFunc("/", serveFile)
	return s.guard.front(gzhttp.GzipHandler(mux))
}

// serveFile serves the page, which holds no data and so needs no token.
func serveFile(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		refuse(w, http.StatusMethodNotAllowed, problem.Invalidf("this server only reads").WithHint("use GET"))
		return
	}
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	content, err := static.ReadFile("static" + name)
	if err != nil {
		refuse(w, http.StatusNotFound, problem.Invalidf("there is nothing at %.80q", name).WithHint("docs/web.md lists the routes"))
		return
	}
	// Package mime would ask the system, and Windows may call JavaScript plain text.
	kinds := map[string]string{".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", "": "text/plain"}
	w.Header().Set("Content-Type", kinds[path.Ext(name)]+"; charset=utf-8")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`W/"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}
