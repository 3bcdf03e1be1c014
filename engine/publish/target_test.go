package publish

import (
	"fmt"
	"reflect"
	"testing"

	"meterhost/engine/strict"
	"meterhost/store/problem"
)

func parse(url, options string) (Target, error) {
	var o Options
	if err := strict.Decode("options", []byte("{"+options+"}"), &o); err != nil {
		return Target{}, err
	}
	return Parse(url, o)
}

func TestName(t *testing.T) {
	for _, c := range [][3]string{
		{"mqtt://me:hunter2@Broker", ``, "mqtt://broker:1883/meterhost"},
		{"mqtts://[::1]", `"topic":"a/b c","label":"2","discovery":true`, "mqtts://[::1]:8883/a/b%20c#2"},
		{
			"postgresql://me:hunter2@db/fleet?sslmode=require", `"table":"meterhost_readings"`,
			"postgres://db:5432/fleet",
		},
		{"postgres://me@db:6432/fleet", `"schema":"s","table":"t&u"`, "postgres://db:6432/fleet?schema=s&table=t%26u"},
		{"influx://db/meters", `"retentionPolicy":"year"`, "influx://db:8086/meters?retentionPolicy=year"},
		{
			"influxs://db:443/meters", `"org":"o","token":"hunter2","measurement":"m"`,
			"influxs://db:443/meters?measurement=m&org=o",
		},
	} {
		target := must(parse(c[0], c[1]))
		want(t, target.Name(), c[2])
		want(t, fmt.Sprintf("%v %+v %#v", target, target, target), c[2]+" "+c[2]+" "+c[2])
	}
}

func TestTargetsCompare(t *testing.T) {
	const options = `"meters":["a"],"from":"2026-01-01T00:00:00+01:00"`
	one := must(parse("mqtt://me:x@broker", options))
	want(t, reflect.DeepEqual(one, must(parse("mqtt://me:x@broker", options))), true)
	want(t, reflect.DeepEqual(one, must(parse("mqtt://me:y@broker", options))), false)
}

func TestParseRefuses(t *testing.T) {
	for _, c := range [][3]string{
		{"", ``, "no known scheme"},
		{"me:hunter2@broker", ``, "no known scheme"},
		{"hunter2://broker", ``, "no known scheme"},
		{"mqtt", ``, "must name one host"},
		{"mqtt://", ``, "must name one host"},
		{"mqtt://me:hunter2", ``, "malformed"},
		{"mqtt://me:hunter2%zz@broker", ``, "malformed"},
		{"mqtt://me:12/hunter2@broker", ``, "malformed"},
		{"mqtt://me:12#hunter2@broker", ``, "malformed"},
		{"postgres://me:12?hunter2@db/x", ``, "malformed"},
		{"mqtt://broker:65536", ``, "out of range"},
		{"mqtt://broker?password=hunter2", ``, "nothing after a ?"},
		{"mqtt://me:hunter2@broker", `"password":"hunter2"`, "give it once"},
		{"mqtt://broker", `"password":"hunter2"`, "no username"},
		{"mqtt://me@broker", `"password":"hunter2\n"`, "line break"},
		{"mqtt://broker", `"table":"t"`, "mqtt:// has no option table"},
		{"mqtt://broker", `"token":"hunter2"`, "no option token"},
		{"mqtt://broker", `"ca":"ca.pem"`, "use mqtts://"},
		{"mqtts://broker", `"cert":"c.pem"`, "both cert and key"},
		{"mqtts://broker", `"cert":"c.pem","key":"-----BEGIN hunter2"`, "are paths"},
		{"mqtt://broker/a", `"topic":"b"`, "give it once"},
		{"mqtt://broker", `"topic":"a/#"`, "without + or #"},
		{"mqtt://broker", `"topic":"a/"`, "none empty"},
		{"mqtt://broker/$SYS", ``, "not starting with $"},
		{"mqtt://broker", `"discoveryPrefix":"ha"`, "add discovery"},
		{"mqtt://broker", `"meters":[]`, "selects nothing"},
		{"mqtt://broker", `"quantities":["Power"]`, "cannot name a quantity"},
		{"mqtt://broker", `"from":"yesterday"`, "give a day"},
		{"postgres://me@db", ``, "names no database"},
		{"postgres://db/x", ``, "needs a username"},
		{"postgres://me@a,b/x", ``, "one host"},
		{"postgres://me@db/x?password=hunter2", ``, "only sslmode"},
		{"postgres://me@db/x?sslmode=hunter2", ``, "verify-full"},
		{"postgres://me@db/x?sslmode=verify-ca", ``, "add the option ca"},
		{"postgres://me@db/x?sslmode=prefer", `"ca":"ca.pem"`, "without the certificates"},
		{"postgres://me@db/x", `"discovery":true`, "no option discovery"},
		{"postgres://me@db/x", fmt.Sprintf(`"table":"%064d"`, 0), "63 bytes"},
		{"postgres://me@db/x", `"table":"a\u0000"`, "control character"},
		{"influx://db/x", `"token":"hunter2"`, "both token and org"},
		{"influx://me@db/x", `"token":"hunter2","org":"o"`, "no username"},
		{"influx://db/x", `"measurement":"#x"`, "neither # nor _"},
	} {
		_, err := parse(c[0], c[1])
		wantProblem(t, err, problem.Invalid, c[2])
	}
}
