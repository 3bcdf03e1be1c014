//go:build unix

package publish

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

type influxServer struct {
	*server
	client *http.Client
}

// startInflux starts a server that wants TLS and a login.
func startInflux(t *testing.T) *influxServer {
	program := testkit.Program(t, "influxd")
	s := &influxServer{server: newServer(t, "nobody")}
	s.command = []string{program, "-config", s.write("influxdb.conf", fmt.Sprintf(`reporting-disabled = true
reporting-enabled = false
bind-address = "127.0.0.1:0"
[meta]
dir = "meta"
[data]
dir = %q
wal-dir = %q
[monitor]
store-enabled = false
[http]
bind-address = %q
log-enabled = false
auth-enabled = true
https-enabled = true
https-certificate = "server.crt"
https-private-key = "server.key"
`, s.path("data"), s.path("wal"), s.address))}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(s.path("ca.crt"))))
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	s.client = &http.Client{Transport: transport}
	s.start()
	s.query("", "CREATE USER admin WITH PASSWORD '"+secret+"' WITH ALL PRIVILEGES")
	return s
}

func (s *influxServer) publish(from *site, database string, o Options) *Forwarder {
	o.Username, o.Password = "admin", secret
	o.CA = s.path("ca.crt")
	return from.publish("influxs://"+s.address+"/"+url.PathEscape(database), o)
}

// query returns the rows of all series, with times in Unix seconds.
func (s *influxServer) query(database, text string) (rows [][]any) {
	login := url.Values{"u": {"admin"}, "p": {secret}}
	form := url.Values{"db": {database}, "q": {text}, "epoch": {"s"}}
	response, err := s.client.PostForm("https://"+s.address+"/query?"+login.Encode(), form)
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	var body struct {
		Results []struct {
			Error  string
			Series []struct{ Values [][]any }
		}
	}
	decoder := json.NewDecoder(response.Body)
	decoder.UseNumber()
	if err := decoder.Decode(&body); err != nil || len(body.Results) != 1 || body.Results[0].Error != "" {
		panic(fmt.Sprint(text, response.Status, body, err))
	}
	for _, series := range body.Results[0].Series {
		rows = append(rows, series.Values...)
	}
	return rows
}

func TestInflux(t *testing.T) {
	t.Parallel()
	db := startInflux(t)

	t.Run("outage", func(t *testing.T) {
		s := newSite(t, "site")
		n := outage(t, s, db.publish(s, "meters", Options{}), func() { db.stop(syscall.SIGKILL) }, db.start)
		var lines []string
		for _, row := range db.query("meters", "SELECT meter, energy_import FROM meterhost") {
			lines = append(lines, fmt.Sprintf("%s %s %s", row[1], row[0], row[2]))
		}
		wantLines(t, byMeter(lines), counted(n))
	})

	t.Run("names", func(t *testing.T) {
		s := newSite(t, `Süd, "1" = x`)
		for i, meter := range []string{`a\`, `a\,b\ c\=d\\e`, `#x power=1 5`} {
			r := s.reading(meter, epoch.Add(time.Duration(i)*time.Second), "power=-1.25", "time=2", "site=3")
			r.Serial = "A\nB"
			s.add(r)
		}
		check(t, drain(db.publish(s, `my "db"`, Options{Measurement: "a, b=c", Source: "pi 1"})))
		rows := db.query(`my "db"`, `SELECT site, meter, serial, source, power, "Time", "Site" FROM "a, b=c"`)
		want(t, fmt.Sprintf("%q", rows),
			`[["1767225600" "Süd, \"1\" = x" "a\\ " "A�B" "pi 1" "-1.25" "2" "3"]`+
				` ["1767225601" "Süd, \"1\" = x" "a\\,b\\ c\\=d\\\\e" "A�B" "pi 1" "-1.25" "2" "3"]`+
				` ["1767225602" "Süd, \"1\" = x" "#x power=1 5" "A�B" "pi 1" "-1.25" "2" "3"]]`)
	})

	t.Run("refusal", func(t *testing.T) {
		s := newSite(t, "site")
		s.count(0, 20)
		s.add(s.reading("a", time.Date(2300, 1, 1, 0, 0, 0, 0, time.UTC), "energy_import=1"))
		s.count(20, 40)
		f := db.publish(s, "picky", Options{})
		wantProblem(t, drain(f), problem.BadValue, `skipped: 1, the last of "a" at 2300-01-01`)
		want(t, len(db.query("picky", "SELECT * FROM meterhost")), 80)
	})

	t.Run("retention", func(t *testing.T) {
		db.query("", "CREATE DATABASE brief")
		db.query("", "CREATE RETENTION POLICY hour ON brief DURATION 1h REPLICATION 1")
		s := newSite(t, "site")
		s.count(0, 300)
		s.add(s.reading("a", time.Now().Add(-time.Second), "energy_import=301"))
		f := db.publish(s, "brief", Options{RetentionPolicy: "hour"})
		wantProblem(t, drain(f), problem.BadValue, "skipped: 600, the last among")
		want(t, f.Status().Sent, 1)
		want(t, len(db.query("brief", "SELECT * FROM hour.meterhost")), 1)
	})

	t.Run("set-up", func(t *testing.T) {
		db.query("", "CREATE DATABASE guarded")
		s := newSite(t, "site")
		s.count(0, 1)
		for _, c := range []struct {
			scheme string
			o      Options
			words  string
		}{
			{"influxs", Options{Username: "admin", Password: secret + "x", CA: db.path("ca.crt")}, "check the login"},
			{"influxs", Options{Username: "admin", Password: secret, CA: db.path("other-ca.crt")}, "not trusted"},
			{
				"influxs",
				Options{Username: "admin", Password: secret, CA: db.path("ca.crt"), RetentionPolicy: "absent"},
				"retention policy not found",
			},
			{"influx", Options{}, "expects TLS"},
		} {
			f := s.publish(c.scheme+"://"+db.address+"/guarded", c.o)
			if err := drain(f); !strings.Contains(fmt.Sprint(err), c.words) || f.Status().Backlog != 2 {
				t.Errorf("%s: %v, %+v", c.words, err, f.Status())
			}
			f.Close()
		}
	})
}
