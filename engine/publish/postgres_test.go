//go:build unix

package publish

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

type postgresServer struct {
	*server
	bin, url string
}

func startPostgres(t *testing.T) *postgresServer {
	bin := filepath.Dir(testkit.Program(t, "/usr/lib/postgresql/*/bin/initdb", "initdb"))
	s := &postgresServer{server: newServer(t, "postgres"), bin: bin}
	s.url = "postgres://host@" + s.address + "/postgres"
	s.run(bin+"/initdb", "-D", "data", "-U", "admin", "--no-sync", "-E", "UTF8", "--locale=C", "-A", "trust")
	s.write("data/pg_hba.conf", `host all admin 127.0.0.1/32 trust
hostssl all secure 127.0.0.1/32 scram-sha-256
host all host 127.0.0.1/32 scram-sha-256
`)
	s.command = []string{bin + "/postgres", "-D", "data", "-h", "127.0.0.1", "-p", s.port, "-k", "", "-F",
		"--ssl=on", "--ssl_cert_file=" + s.path("server.crt"), "--ssl_key_file=" + s.path("server.key")}
	s.ready = func() bool {
		probe := s.program(bin+"/pg_isready", "-h", "127.0.0.1", "-p", s.port, "-U", "admin", "-d", "postgres")
		return probe.Run() == nil
	}
	s.start()
	s.sql(`CREATE USER host PASSWORD '` + secret + `';
		CREATE USER secure PASSWORD '` + secret + `' IN ROLE host;
		GRANT CREATE ON SCHEMA public TO host`)
	return s
}

func (s *postgresServer) sql(text string) []string {
	out := s.run(s.bin+"/psql", "-XAtq", "-F", " ",
		"-h", "127.0.0.1", "-p", s.port, "-U", "admin", "-d", "postgres", "-c", text)
	return strings.Split(strings.TrimSpace(out), "\n")
}

func TestPostgres(t *testing.T) {
	t.Parallel()
	db := startPostgres(t)
	for name, test := range map[string]func(*testing.T, *postgresServer){
		"outage": postgresOutage, "rows": postgresRows, "fleet": postgresFleet, "shared source": postgresSharedSource,
		"refusal": postgresRefusal, "set-up": postgresSetUp, "TLS": postgresTLS,
	} {
		t.Run(name, func(t *testing.T) { test(t, db) })
	}
}

func postgresOutage(t *testing.T, db *postgresServer) {
	s := newSite(t, "site")
	// On SIGQUIT the server drops everything, and recovers as from a crash.
	n := outage(t, s, s.publish(db.url, Options{Password: secret}), func() { db.stop(syscall.SIGQUIT) }, db.start)
	const rows = `SELECT meter, extract(epoch FROM time)::bigint, value FROM meterhost_readings
		ORDER BY meter, xmin::text::bigint, time`
	wantLines(t, db.sql(rows), counted(n))

	again := s.publish(db.url, Options{Password: secret, Label: "again"})
	check(t, drain(again))
	want(t, again.Status().Sent, int64(2*n))
	wantLines(t, db.sql(rows), counted(n))
}

func postgresRows(t *testing.T, db *postgresServer) {
	db.sql(`CREATE SCHEMA "My.Schema" AUTHORIZATION host`)
	s := newSite(t, `it's "Süd"`)
	r := s.reading(`'); DROP \ {a,b} $1`, epoch.Add(time.Millisecond),
		"energy_import=18446744073709551615", "power_factor=-0.1234567890123456789")
	r.Serial = "A\x00\xff"
	s.add(r)
	check(t, drain(s.publish(db.url, Options{Password: secret, Schema: "My.Schema", Table: `a"; %s --`, Source: "pi"})))
	wantLines(t, db.sql(`SET timezone = 'UTC'; SELECT * FROM "My.Schema"."a""; %s --" ORDER BY quantity`), []string{
		`2026-01-01 00:00:00.001+00 it's "Süd" '); DROP \ {a,b} $1 energy_import 18446744073709551615 kWh A�� pi`,
		`2026-01-01 00:00:00.001+00 it's "Süd" '); DROP \ {a,b} $1 power_factor -0.1234567890123456789  A�� pi`,
	})
}

// The hosts have the same names, and race to create each table.
func postgresFleet(t *testing.T, db *postgresServer) {
	hosts := []*site{newSite(t, "site"), newSite(t, "site"), newSite(t, "site")}
	for _, s := range hosts {
		s.count(0, 150)
	}
	for round := range 4 {
		table := fmt.Sprint("fleet", round)
		var forwarders []*Forwarder
		for _, s := range hosts {
			forwarders = append(forwarders, s.publish(db.url, Options{Password: secret, Table: table}))
		}
		for i, f := range forwarders {
			check(t, drain(f))
			want(t, hosts[i].log.String(), "")
		}
		// Twice the sum of 0.5 to 149.5.
		sums := db.sql(`SELECT count(*), sum(value) FROM ` + table + ` GROUP BY source`)
		wantLines(t, sums, []string{"300 22500.0", "300 22500.0", "300 22500.0"})
	}
}

func postgresSharedSource(t *testing.T, db *postgresServer) {
	one, other := newSite(t, "site"), newSite(t, "site")
	o := Options{Password: secret, Table: "shared", Source: "pi"}
	one.add(one.reading("a", epoch, "power=1"))
	check(t, drain(one.publish(db.url, o)))
	other.add(other.reading("a", epoch, "power=2"), other.reading("a", epoch.Add(time.Second), "power=3"))
	f := other.publish(db.url, o)
	wantProblem(t, drain(f), problem.Conflict, `power = 1 from the source "pi", and this host has 2`)
	wantLines(t, db.sql(`SELECT value FROM shared ORDER BY time`), []string{"1", "3"})
}

func postgresRefusal(t *testing.T, db *postgresServer) {
	s := newSite(t, "site")
	f := s.publish(db.url, Options{Password: secret, Table: "picky"})
	check(t, drain(f))
	db.sql(`ALTER TABLE picky ADD CHECK (value <> 77.5)`)
	s.count(0, 200)
	wantProblem(t, drain(f), problem.BadValue, `skipped: 2, the last of "b" at 2026-01-01T00:01:17.000Z`)
	check(t, drain(f))
	wantLines(t, db.sql(`SELECT count(*) FROM picky`), []string{"398"})
	want(t, f.Status().Sent, 398)
	want(t, strings.Count(s.log.String(), "refuses"), 1)
	want(t, s.restart(f).Status().State, api.Degraded)
}

// None of these may cost a reading.
func postgresSetUp(t *testing.T, db *postgresServer) {
	s := newSite(t, "site")
	s.count(0, 3)
	const columns = `(time timestamptz, site text, meter text, quantity text, value numeric,
		unit text, serial text, source text`
	db.sql(`CREATE TABLE rounding (time timestamptz, value numeric(9,2));
		CREATE TABLE keyless ` + columns + `); GRANT ALL ON keyless TO host;
		CREATE TABLE parted ` + columns + `, PRIMARY KEY (site, meter, quantity, time, source))
			PARTITION BY RANGE (time)`)
	for _, c := range []struct {
		url   string
		o     Options
		code  problem.Code
		words string
	}{
		{db.url, Options{Password: secret + "x"}, problem.Forbidden, "check username and password"},
		{db.url + "x", Options{Password: secret}, problem.Invalid, `"postgresx" does not exist`},
		{db.url, Options{Password: secret, Schema: "absent"}, problem.Invalid, `"absent" does not exist`},
		{db.url, Options{Password: secret, Table: "rounding"}, problem.Invalid, "would not keep readings exactly"},
		{db.url, Options{Password: secret, Table: "keyless"}, problem.Invalid, "columns and key"},
		{db.url, Options{Password: secret, Table: "parted"}, problem.Forbidden, "grant the user INSERT and SELECT"},
	} {
		f := s.publish(c.url, c.o)
		wantProblem(t, drain(f), c.code, c.words)
		want(t, f.Status().Backlog, 6)
		f.Close()
	}
	db.sql(`GRANT INSERT, SELECT ON parted TO host`)
	f := s.publish(db.url, Options{Password: secret, Table: "parted"})
	wantProblem(t, drain(f), problem.Failed, "no partition")
	db.sql(`CREATE TABLE part PARTITION OF parted DEFAULT`)
	caughtUp(t, f)
	wantLines(t, db.sql(`SELECT count(*) FROM parted`), []string{"6"})
}

// The server lets this user in only by TLS.
func postgresTLS(t *testing.T, db *postgresServer) {
	s := newSite(t, "site")
	for _, c := range []struct{ host, mode, ca, words string }{
		{"127.0.0.1", "", "", ""},
		{"127.0.0.1", "require", "", ""},
		{"127.0.0.1", "", "ca.crt", ""},
		{"localhost", "verify-ca", "ca.crt", ""},
		{"localhost", "", "ca.crt", "not trusted"},
		{"127.0.0.1", "verify-full", "", "not trusted"},
		{"127.0.0.1", "require", "other-ca.crt", "not trusted"},
		{"127.0.0.1", "disable", "", "pg_hba.conf"},
	} {
		o := Options{Password: secret, Table: "secured"}
		if c.ca != "" {
			o.CA = db.path(c.ca)
		}
		f := s.publish("postgres://secure@"+c.host+":"+db.port+"/postgres?sslmode="+c.mode, o)
		if err := drain(f); (err == nil) != (c.words == "") || !strings.Contains(fmt.Sprint(err), c.words) {
			t.Errorf("%v: %v", c, err)
		}
		f.Close()
	}
}

func TestPostgresIgnoresEnvironment(t *testing.T) {
	files := &server{t: t, dir: t.TempDir()}
	t.Setenv("PGPASSFILE", files.write("pass", "*:*:*:*:other\n"))
	t.Setenv("PGSERVICEFILE", files.write("services", "[other]\nhost=other.invalid\nport=1\nsearch_path=other\n"))
	t.Setenv("PGSERVICE", "other")
	for _, name := range strings.Fields(`HOST PORT DATABASE USER PASSWORD APPNAME CONNECT_TIMEOUT
		SSLMODE SSLKEY SSLCERT SSLCERTMODE SSLROOTCERT SSLNEGOTIATION
		TARGETSESSIONATTRS TZ OPTIONS MINPROTOCOLVERSION MAXPROTOCOLVERSION CHANNELBINDING REQUIREAUTH`) {
		t.Setenv("PG"+name, "other,other")
	}
	c := must(must(Parse("postgres://me@127.0.0.1/db?sslmode=require", Options{})).postgresConfig())
	got := fmt.Sprintf("%s %d %s %s %q %v %v",
		c.Host, c.Port, c.Database, c.User, c.Password, c.Fallbacks, c.RuntimeParams)
	want(t, got, `127.0.0.1 5432 db me "" [] map[application_name:meterhost client_encoding:UTF8]`)
}
