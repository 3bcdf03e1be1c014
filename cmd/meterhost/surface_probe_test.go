package main

import (
	"encoding/csv"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"meterhost/engine/testkit"
)

// surfaceProbe finds the program's surface by using it from outside.
//
// The program cannot be asked for its routes, and its error for an unknown option names
// the valid ones only if they are few. There the probe tries candidates: the names in
// the list, in the .d.ts files and in the docs. It misses a name that is in none of them.
type surfaceProbe struct {
	t      *testing.T
	dir    string
	listed []string
	found  map[string]bool
}

func findSurface(t *testing.T, listed []string) map[string]bool {
	p := &surfaceProbe{t: t, dir: t.TempDir(), listed: listed, found: map[string]bool{}}
	if err := os.CopyFS(p.dir, os.DirFS("testdata/surface")); err != nil {
		t.Fatal(err)
	}
	p.findCommands()
	p.findGlobals()
	p.findScriptOptions()
	p.findDriverOptions()
	p.findTableColumns()
	p.findExportColumns()
	p.findInRunningHost()
	return p.found
}

func (p *surfaceProbe) add(format string, args ...any) { p.found[fmt.Sprintf(format, args...)] = true }

// addPrinted adds the entries that a script has printed.
func (p *surfaceProbe) addPrinted(output string) {
	for _, entry := range allMatches(`(?m)^entry: (.*)$`, output) {
		p.add("%s", entry)
	}
}

// listedAfter returns the rest of each listed entry that starts with some words.
func (p *surfaceProbe) listedAfter(words string) []string {
	var rests []string
	for _, entry := range p.listed {
		if rest, ok := strings.CutPrefix(entry, words+" "); ok {
			rests = append(rests, rest)
		}
	}
	return rests
}

// run returns what a command prints. Most are meant to fail, so its status does not count.
func (p *surfaceProbe) run(input string, args ...string) string {
	cmd := exec.Command("meterhost", args...)
	cmd.Dir = p.dir
	cmd.Stdin = strings.NewReader(input)
	output, _ := cmd.CombinedOutput()
	return string(output)
}

func (p *surfaceProbe) save(name, text string) { write(p.t, filepath.Join(p.dir, name), text) }

// allMatches returns the first group of each match.
func allMatches(pattern, text string) []string {
	var groups []string
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

func (p *surfaceProbe) findCommands() {
	root := new(app).root()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	p.addCommand(root)
}

func (p *surfaceProbe) addCommand(cmd *cobra.Command) {
	path := cmd.CommandPath()
	p.add("command %s", path)
	for _, alias := range cmd.Aliases {
		p.add("command %s alias %s", path, alias)
	}
	addFlag := func(flag *pflag.Flag) {
		p.add("flag %s --%s %s", path, flag.Name, flag.Value.Type())
		if flag.Shorthand != "" {
			p.add("flag %s --%s shorthand -%s", path, flag.Name, flag.Shorthand)
		}
	}
	cmd.LocalFlags().VisitAll(addFlag)
	cmd.InheritedFlags().VisitAll(addFlag)
	for _, sub := range cmd.Commands() {
		p.addCommand(sub)
	}
}

// findGlobals finds those of the REPL and of drivers. Those of scripts come from a running host.
func (p *surfaceProbe) findGlobals() {
	p.addPrinted(p.run(`
		for (const name of Object.keys(globalThis)) console.log("entry: repl global " + name)
		const { entries } = meter("m", { bus: "sim://", model: "./driver.js" }).info()
		for (const entry of entries) console.log("entry: " + entry)`, "repl"))
}

// unknownName is the name of nothing, and sorts after all names.
const unknownName = "zzzzzzzzzzzz"

var (
	refusedName = regexp.MustCompile(`unknown (?:option|parameter|column) \\?"([^"\\]+)`)
	validNames  = regexp.MustCompile(`use one of (\w+(?:, \w+)*)`)
)

// acceptedNames returns the candidates that the program takes, and the names that it
// offers itself. Try hands it some names, and returns its error. That is about the
// first unknown name, so once it is about unknownName, all the others have passed.
func (p *surfaceProbe) acceptedNames(candidates []string, try func([]string) string) (taken, offered []string) {
	names := slices.Compact(slices.Sorted(slices.Values(candidates)))
	for {
		message := try(slices.Concat(names, []string{unknownName}))
		refused := refusedName.FindStringSubmatch(message)
		if refused != nil && refused[1] == unknownName {
			if valid := validNames.FindStringSubmatch(message); valid != nil {
				offered = strings.Split(valid[1], ", ")
			}
			return names, offered
		}
		if refused == nil || !slices.Contains(names, refused[1]) {
			p.t.Errorf("one of %v and %s should be refused as unknown, but the answer is: %.500s",
				names, unknownName, message)
			return nil, nil
		}
		names = slices.DeleteFunc(names, func(name string) bool { return name == refused[1] })
	}
}

// addNames adds an entry for each name that is accepted in some place.
func (p *surfaceProbe) addNames(place string, candidates []string, try func([]string) string) {
	taken, offered := p.acceptedNames(slices.Concat(candidates, p.listedAfter(place)), try)
	for _, name := range slices.Concat(taken, offered) {
		p.add("%s %s", place, name)
	}
}

// optionsPlace is where a script or driver writes an object of options.
type optionsPlace struct {
	name string
	// code has OPTIONS in that place.
	code string
	// types are the interfaces in the .d.ts file that declare the options, if there are such.
	types string
}

// with returns the code with some options. They are null, which is valid for any of them.
func (o optionsPlace) with(names []string) string {
	return strings.Replace(o.code, "OPTIONS", "{ "+strings.Join(names, ": null, ")+": null }", 1)
}

// declaredIn returns the members of the place's interfaces.
func (o optionsPlace) declaredIn(declarations string) []string {
	var names []string
	for name := range strings.FieldsSeq(o.types) {
		for _, body := range allMatches(`(?s)\ninterface `+name+`\b(.*?)\n}`, declarations) {
			names = append(names, allMatches(`(?m)^  (\w+)\??[:(]`, body)...)
		}
	}
	return names
}

var scriptOptionsPlaces = []optionsPlace{
	{"site()", `site(OPTIONS)`, ""},
	{"site().retention", `site({ retention: OPTIONS })`, ""},
	{"meter()", `meter("other", OPTIONS)`, "MeterOptions"},
	{"poll()", `poll("@daily", m, OPTIONS)`, ""},
	{"schedule()", `schedule("job", "@daily", OPTIONS, () => {})`, ""},
	{"publish()", `publish("mqtt://127.0.0.1", OPTIONS)`, "PublishOptions"},
	{"record()", `record("m", {}, OPTIONS)`, ""},
	{"period()", `period("today", OPTIONS)`, ""},
	{"readings()", `readings(OPTIONS)`, "Query"},
	{"billing()", `billing(OPTIONS)`, "Query BillQuery"},
	{"intervals()", `intervals(OPTIONS)`, "Query BillQuery"},
	{"exportCSV()", `exportCSV("a.csv", [], OPTIONS)`, "ExportOptions"},
	{"exportReadings()", `exportReadings("a.csv", {}, OPTIONS)`, "ExportOptions"},
	{"exportReadings().query", `exportReadings("a.csv", OPTIONS)`, "Query"},
	{"exportBilling()", `exportBilling("a.csv", {}, OPTIONS)`, "ExportOptions"},
	{"exportBilling().query", `exportBilling("a.csv", OPTIONS)`, "Query BillQuery"},
	{"http.get()", `http.get("", OPTIONS)`, "HttpOptions"},
	{"http.post()", `http.post("", "", OPTIONS)`, "HttpOptions"},
	{"m.configure()", `m.configure({}, OPTIONS)`, ""},
	{"m.command()", `m.command("reset", {}, OPTIONS)`, ""},
	{"m.exchange()", `m.exchange(OPTIONS)`, ""},
	{"m.exclude()", `m.exclude(OPTIONS)`, ""},
	{"m.writeRegister()", `m.writeRegister(0, 0, OPTIONS)`, ""},
	{"m.writeRegisters()", `m.writeRegisters(0, [0], OPTIONS)`, ""},
	{"watch()", `watch(m, "power", OPTIONS)`, ""},
}

func (p *surfaceProbe) findScriptOptions() {
	p.run("", "init", "types")
	declarations := readText(p.t, filepath.Join(p.dir, "types", "meterhost.d.ts"))
	for _, place := range scriptOptionsPlaces {
		p.addNames("script "+place.name+" option", place.declaredIn(declarations), func(names []string) string {
			return p.run(`const m = meter("m", {}); `+place.with(names), "repl")
		})
	}
}

// The code of these goes into a sound driver's definition, and replaces what that has.
var driverOptionsPlaces = []optionsPlace{
	{"driver()", `...OPTIONS, table, simulate: {}`, "Driver"},
	{"parameter", `options: { a: OPTIONS }`, "Parameter"},
	{"command", `commands: { a: OPTIONS }`, ""},
	{"table", `table: OPTIONS`, "RowStyle Table"},
	{"row", `table: { registers: [["power", 0, "u16", "W", OPTIONS]] }`, "RowStyle RowExtras"},
	{"image", `simulate: { image: () => (OPTIONS) }`, "SimImage"},
	{"io.read()", `info: (io) => io.read(0, 1, OPTIONS)`, "ReadOptions"},
	{"io.write()", `info: (io) => io.write(0, [0], OPTIONS)`, ""},
	{"io.write().moves", `info: (io) => io.write(0, [0], { moves: OPTIONS })`, "Move"},
}

// tryDriver uses a driver that has some more code in its definition, and returns the error.
func (p *surfaceProbe) tryDriver(code string) string {
	p.save("tried.js", `const table = { registers: [["power", 0, "u16", "W"]] };
		driver({ name: "tried", table, `+code+` });`)
	return p.run(`meter("m", { bus: "sim://", model: "./tried.js" }).info()`, "repl")
}

func (p *surfaceProbe) findDriverOptions() {
	p.run("", "init", "--driver", "types")
	declarations := readText(p.t, filepath.Join(p.dir, "types", "driver.d.ts"))
	for _, place := range driverOptionsPlaces {
		p.addNames("driver "+place.name+" option", place.declaredIn(declarations), func(names []string) string {
			return p.tryDriver(place.with(names))
		})
	}
	p.findSimulation(declarations)
}

func (p *surfaceProbe) findSimulation(declarations string) {
	// An error about these options offers those of driver(), so only candidates count.
	const option = "driver simulate option"
	place := optionsPlace{code: `simulate: OPTIONS`}
	_, declared, _ := strings.Cut(declarations, "simulate?: {")
	candidates := slices.Concat(allMatches(`(?m)^    (\w+)\??[:(]`, declared), p.listedAfter(option))
	taken, _ := p.acceptedNames(candidates, func(names []string) string { return p.tryDriver(place.with(names)) })
	for _, name := range taken {
		p.add("%s %s", option, name)
	}

	thrown := p.tryDriver(`simulate: { image(state) { throw Object.keys(state).map((key) => "has:" + key) } }`)
	for _, name := range allMatches(`has:(\w+)`, thrown) {
		p.add("driver state member %s", name)
	}
}

// findTableColumns finds those of a driver that is a CSV file.
func (p *surfaceProbe) findTableColumns() {
	_, section, _ := strings.Cut(readText(p.t, "../../docs/drivers.md"), "| column |")
	table, _, _ := strings.Cut(section, "\n\n")
	p.addNames("driver csv column", allMatches("`([a-z]+)`", table), func(names []string) string {
		p.save("tried.csv", strings.Join(names, ",")+"\n")
		return p.run("", "models", "./tried.csv")
	})
}

// findExportColumns notes each column with its position, since a spreadsheet goes by that.
func (p *surfaceProbe) findExportColumns() {
	p.save("noted.csv", "time,meter,quantity,value\n"+
		"2026-01-01T00:00:00Z,m,energy_import,1\n"+
		"2026-01-02T00:00:00Z,m,energy_import,2\n")
	p.run("", "import", "noted.csv", "--data", "imported", "--site", "noted", "--timezone", "UTC")
	for _, export := range []string{
		"readings", "readings --layout wide",
		"billing", "billing --layout wide", "billing --peak",
		"intervals", "intervals --layout wide", "intervals --peak",
	} {
		output := p.run("", strings.Fields("export "+export+" --period 2026-01-01 --data imported")...)
		header, err := csv.NewReader(strings.NewReader(output)).Read()
		if err != nil {
			p.t.Errorf("export %s gives: %s", export, output)
		}
		for i, column := range header {
			p.add("csv %s column %02d %s", export, i+1, column)
		}
	}
}

// findInRunningHost finds what a hosted script sees, the routes and the metrics.
func (p *surfaceProbe) findInRunningHost() {
	// It stands in for InfluxDB and for the server of http.get().
	sink := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	}))
	defer sink.Close()
	address := testkit.FreeAddress(p.t)
	// One metric appears only after a write has failed, so files are limited to a few MB.
	command := "ulimit -f 8192; exec meterhost run site.js --data hosted --allow-writes --listen " + address
	cmd := exec.Command(testkit.Program(p.t, "sh"), "-c", command)
	cmd.Env = append(os.Environ(),
		"SURFACE_WEB="+sink.URL,
		"SURFACE_INFLUX=influx://"+sink.Listener.Addr().String()+"/meters")
	host := launch(p.t, p.dir, cmd)
	defer host.end(os.Kill)

	host.await(p.t, "the job is done")
	host.await(p.t, "the hook is done")
	p.addPrinted(host.output.String())
	server := "http://" + address
	p.findRoutes(server)
	p.findMetrics(server)
}

func (p *surfaceProbe) request(method, url string) (status int, body string) {
	request, err := http.NewRequestWithContext(p.t.Context(), method, url, nil)
	if err != nil {
		p.t.Fatal(err)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		p.t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		p.t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func (p *surfaceProbe) findRoutes(server string) {
	docs := readText(p.t, "../../docs/web.md")
	words := allMatches("`([a-zA-Z][a-zA-Z.]*)`", docs)
	paths := allMatches("[ `](/[a-z][\\w/.]*\\w)", docs)
	for _, word := range words {
		paths = append(paths, "/api/v1/"+word)
	}
	for _, route := range p.listedAfter("route") {
		paths = append(paths, strings.Fields(route)[1])
	}
	slices.Sort(paths)

	for _, path := range slices.Compact(paths) {
		for _, method := range []string{"GET", "POST", "PUT", "PATCH", "DELETE"} {
			status, _ := p.request(method, server+path)
			if status == http.StatusNotFound || status == http.StatusMethodNotAllowed {
				continue
			}
			p.add("route %s %s", method, path)
			try := func(names []string) string {
				_, body := p.request(method, server+path+"?"+strings.Join(names, "&"))
				return body
			}
			if checksParameters := refusedName.MatchString(try([]string{unknownName})); checksParameters {
				p.addNames(fmt.Sprintf("route %s %s parameter", method, path), words, try)
			}
		}
	}
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE (\w+) (\w+)$`)
	metricLabels = regexp.MustCompile(`(?m)^(\w+)\{(.*)\}`)
)

// findMetrics scrapes until it has seen all that are listed, since some appear only
// after a poll or a delivery. One that never comes is reported as gone.
func (p *surfaceProbe) findMetrics(server string) {
	isMissing := func(metric string) bool { return !p.found["metric "+metric] }
	deadline := time.Now().Add(30 * time.Second)
	for {
		_, page := p.request(http.MethodGet, server+"/metrics")
		p.addMetrics(page)
		if !slices.ContainsFunc(p.listedAfter("metric"), isMissing) || time.Now().After(deadline) {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// addMetrics adds each metric with its type and labels.
func (p *surfaceProbe) addMetrics(page string) {
	for _, match := range metricType.FindAllStringSubmatch(page, -1) {
		p.add("metric %s %s", match[1], match[2])
	}
	for _, match := range metricLabels.FindAllStringSubmatch(page, -1) {
		for _, label := range allMatches(`(\w+)="(?:[^"\\]|\\.)*"`, match[2]) {
			p.add("metric %s label %s", match[1], label)
		}
	}
}
