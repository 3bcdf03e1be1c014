package web

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"meterhost/store/problem"
)

func TestToken(t *testing.T) {
	r := newRig(t, Options{Token: testToken})
	r.host(siteOf("secret-site", "m"))
	for _, route := range strings.Fields("status overview meters readings series billing billing.csv") {
		r.refused(r.do("GET", "/api/v1/"+route), 401, problem.Forbidden, "Bearer")
	}
	for _, wrong := range []string{
		"", "Bearer", testToken, "Basic " + testToken, "Bearer " + testToken[1:], "Bearer " + testToken + "0",
	} {
		r.refused(r.do("GET", "/metrics", "Authorization", wrong), 401, problem.Forbidden, "token")
		r.refused(r.do("POST", "/api/v1/session", "Authorization", wrong), 401, problem.Forbidden, "token")
	}
	contains(t, r.do("GET", "/metrics", "Authorization", "bearer "+testToken).body, "secret-site")
	lacks(t, r.get("/")+r.get("/healthz"), "secret-site")
}

func TestSession(t *testing.T) {
	r := newRig(t, Options{Token: testToken})
	set := r.do("POST", "/api/v1/session", "Authorization", "Bearer "+testToken).header.Get("Set-Cookie")
	contains(t, set, "HttpOnly", "SameSite=Strict", "Max-Age=2592000")
	lacks(t, set, testToken)
	cookie := must(http.ParseSetCookie(set))
	ask := func(r *rig, value string, want int) {
		t.Helper()
		if got := r.do("GET", "/api/v1/status", "Cookie", r.server.guard.cookie+"="+value).status; got != want {
			t.Errorf("%s: status %d, want %d", value, got, want)
		}
	}
	ask(r, cookie.Value, 200)
	ask(r, "9"+cookie.Value, 401)
	ask(newRig(t, Options{Token: testToken}), cookie.Value, 200)
	ask(newRig(t, Options{Token: testToken + "0"}), cookie.Value, 401)
	r.refused(r.do("POST", "/api/v1/session", "Cookie", cookie.Name+"="+cookie.Value), 401, problem.Forbidden, "token")
	r.change(func() { r.now = r.now.Add(30 * 24 * time.Hour) })
	ask(r, cookie.Value, 401)
}

func TestHostHeader(t *testing.T) {
	r := newRig(t, Options{AllowHosts: []string{"Meters.Example"}})
	for _, host := range []string{
		"localhost", "localhost:9", "[::1]:80", "[::1]", "192.0.2.7", "meters.example.:8080", "METERS.example",
	} {
		if got := r.do("GET", "/api/v1/status", "Host", host); got.status != 200 {
			t.Errorf("%s: %s", host, got.body)
		}
	}
	for _, host := range []string{"other.example", "localhost.example", "127.0.0.1.example", "a.meters.example"} {
		for _, path := range []string{"/", "/healthz", "/api/v1/status"} {
			r.refused(r.do("GET", path, "Host", host), 421, problem.Forbidden, "--allow-host")
		}
	}
	fromOtherSite := func(as string) reply {
		return r.do("GET", "/metrics", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", as)
	}
	r.refused(fromOtherSite("image"), 403, problem.Forbidden, "other sites")
	contains(t, fromOtherSite("document").body, "build_info")
}

func TestTLSFollowsItsFiles(t *testing.T) {
	dir := t.TempDir()
	o := Options{Token: testToken, CertFile: filepath.Join(dir, "cert"), KeyFile: filepath.Join(dir, "key")}
	roots, stamp := x509.NewCertPool(), time.Now()
	write := func(file, kind string, content []byte) {
		stamp = stamp.Add(time.Minute)
		text := pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content})
		if os.WriteFile(file, text, 0o600) != nil || os.Chtimes(file, stamp, stamp) != nil {
			t.Fatal("cannot write", file)
		}
	}
	issue := func(name string) {
		public, private, _ := ed25519.GenerateKey(rand.Reader)
		form := &x509.Certificate{
			SerialNumber: big.NewInt(1),
			NotAfter:     stamp.Add(time.Hour),
			DNSNames:     []string{name},
			IPAddresses:  []net.IP{{127, 0, 0, 1}},
		}
		cert := must(x509.CreateCertificate(rand.Reader, form, form, public, private))
		roots.AddCert(must(x509.ParseCertificate(cert)))
		write(o.CertFile, "CERTIFICATE", cert)
		write(o.KeyFile, "PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private)))
	}
	issue("old.example")
	r := newRig(t, o)
	r.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	contains(t, r.server.URL(), "https://127.0.0.1:")
	signedIn := r.do("POST", "/api/v1/session", "Authorization", "Bearer "+testToken)
	contains(t, signedIn.header.Get("Set-Cookie"), "Secure")
	contains(t, r.do("GET", "/healthz", "Host", "old.example").body, `"ok"`)
	issue("new.example")
	r.refused(r.do("GET", "/healthz", "Host", "old.example"), 421, problem.Forbidden, "old.example")
	write(o.CertFile, "RUBBISH", nil)
	contains(t, r.do("GET", "/healthz", "Host", "new.example").body, `"ok"`)

	o.Address = "0"
	if _, err := Listen(o, r.server.source); problem.CodeOf(err) != problem.Invalid {
		t.Errorf("starting with a bad certificate: %v", err)
	}
}
