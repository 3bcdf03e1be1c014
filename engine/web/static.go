package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"

	"meterhost/store/problem"
)

//go:embed static/*.* static/vendor/*.js static/vendor/*.css static/vendor/LICENSE
var static embed.FS

// contentTypes stands in for package mime, which asks the system. Windows may call
// JavaScript plain text.
var contentTypes = map[string]string{
	".html": "text/html",
	".js":   "text/javascript",
	".css":  "text/css",
	".svg":  "image/svg+xml",
	"":      "text/plain",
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
		missing := problem.Invalidf("there is nothing at %.80q", name).WithHint("docs/web.md lists the routes")
		refuse(w, http.StatusNotFound, missing)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)]+"; charset=utf-8")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`W/"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}
