package web

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

const (
	sessionLength = 30 * 24 * time.Hour
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// guard decides who gets an answer.
type guard struct {
	// token is empty if none is needed.
	token string
	// names are those that a Host header may have, besides the certificate's.
	names []string
	// cert is nil without TLS.
	cert *certificate
	// cookie is the name of the session's cookie.
	cookie string
	now    func() time.Time
}

func newGuard(o Options, host, port string, cert *certificate, now func() time.Time) guard {
	// Browsers share cookies between ports, so the name keeps two hosts apart.
	g := guard{token: o.Token, cert: cert, cookie: "meterhost-" + port, now: now}
	for _, name := range append([]string{"localhost", host}, o.AllowHosts...) {
		g.names = append(g.names, plainHost(name))
	}
	return g
}

// withSafeHeaders sets the headers that every answer has.
func withSafeHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// checkHost refuses a request whose Host is foreign.
func (g guard) checkHost(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := plainHost(r.Host)
		if !g.answersTo(host) {
			foreign := problem.New(problem.Forbidden, "this server does not answer to the name %.80q", host).
				WithHint("use its IP address, or start it with --allow-host and that name")
			refuse(w, http.StatusMisdirectedRequest, foreign)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// answersTo lets any IP address pass, since DNS rebinding needs a name.
func (g guard) answersTo(host string) bool {
	if isIP(host) || slices.Contains(g.names, host) {
		return true
	}
	return g.cert != nil && g.cert.covers(host)
}

// protect wraps a route that gives data.
func (g guard) protect(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from := r.Header.Get("Sec-Fetch-Site")
		fromOtherSite := from == "cross-site" || from == "same-site"
		followsLink := r.Header.Get("Sec-Fetch-Dest") == "document"
		switch {
		case fromOtherSite && !followsLink:
			forbidden := problem.New(problem.Forbidden, "pages of other sites may not ask this server").
				WithHint("ask from a program, not from a browser")
			refuse(w, http.StatusForbidden, forbidden)
		case g.token != "" && !g.hasToken(r) && !g.hasSession(r):
			askForToken(w)
		default:
			next(w, r)
		}
	}
}

func askForToken(w http.ResponseWriter) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="meterhost"`)
	refuse(w, http.StatusUnauthorized, problem.New(problem.Forbidden, "the token is missing or wrong").
		WithHint("send the header Authorization: Bearer TOKEN, or sign in on the page"))
}

// hasToken compares digests, so that its time tells nothing of the token or its length.
func (g guard) hasToken(r *http.Request) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got := sha256.Sum256([]byte(strings.TrimSpace(given)))
	want := sha256.Sum256([]byte(g.token))
	return hmac.Equal(got[:], want[:]) && strings.EqualFold(scheme, "Bearer")
}

// session is a time of expiry signed with the token. It needs no memory, survives
// a restart, and ends when the token changes.
func (g guard) session(expiry int64) string {
	text := strconv.FormatInt(expiry, 10)
	mac := hmac.New(sha256.New, []byte(g.token))
	mac.Write([]byte("session until " + text))
	return text + "." + hex.EncodeToString(mac.Sum(nil))
}

func (g guard) hasSession(r *http.Request) bool {
	cookie, err := r.Cookie(g.cookie)
	if err != nil {
		return false
	}
	text, _, _ := strings.Cut(cookie.Value, ".")
	expiry, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return false
	}
	signed := hmac.Equal([]byte(cookie.Value), []byte(g.session(expiry)))
	return signed && g.now().Unix() < expiry
}

func (g guard) signIn(w http.ResponseWriter, r *http.Request) {
	if g.token == "" || !g.hasToken(r) {
		askForToken(w)
		return
	}
	expiry := g.now().Add(sessionLength).Unix()
	g.setCookie(w, r, g.session(expiry), int(sessionLength/time.Second))
}

func (g guard) signOut(w http.ResponseWriter, r *http.Request) {
	g.setCookie(w, r, "", -1)
}

// setCookie gives no Path, which limits the cookie to the API, under a proxy's prefix too.
func (g guard) setCookie(w http.ResponseWriter, r *http.Request, value string, seconds int) {
	http.SetCookie(w, &http.Cookie{
		Name:     g.cookie,
		Value:    value,
		MaxAge:   seconds,
		HttpOnly: true,
		SameSite: http.SameSiteStrictMode,
		Secure:   r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	})
	w.WriteHeader(http.StatusNoContent)
}
