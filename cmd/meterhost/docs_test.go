package main

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/testkit"
)

func readText(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

var codeBlock = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")

func TestTheWalkThroughRuns(t *testing.T) {
	t.Parallel()
	sh := testkit.Program(t, "sh")
	page, _, _ := strings.Cut(readText(t, "../../docs/field.md"), "\n## Scanning")
	address := testkit.FreeAddress(t)
	dir, last := t.TempDir(), ""
	for _, block := range codeBlock.FindAllStringSubmatch(strings.ReplaceAll(page, "127.0.0.1:5020", address), -1) {
		switch text := block[2]; {
		case block[1] == "text":
			if want := strings.Join(strings.Fields(strings.ReplaceAll(text, "SERIAL", "")), " "); !strings.Contains(last, want) {
				t.Errorf("the page shows\n%s\nand the command prints\n%s", text, last)
			}
		case strings.HasSuffix(text, "&\n"):
			start(t, dir, sh, "-c", "exec "+strings.TrimSuffix(text, "&\n")).await(t, "listening")
		default:
			step := start(t, dir, sh, "-ec", text)
			if <-step.done; step.ProcessState.ExitCode() != 0 {
				t.Fatal(text, step.output.String())
			}
			last = strings.Join(strings.Fields(regexp.MustCompile(` \d{8}\n`).ReplaceAllString(step.output.String(), "\n")), " ")
		}
	}
	if strings.Count(last, ",measured,") != 6 {
		t.Error("the first bill is", last)
	}
}

func TestEveryExampleRehearses(t *testing.T) {
	t.Parallel()
	readme := filepath.Join(t.TempDir(), "readme.js")
	write(t, readme, codeBlock.FindStringSubmatch(readText(t, "../../README.md"))[2])
	want := map[string]string{
		"readme.js":         `flat-1,,energy_import,.*,kWh,partial`,
		"two-meters.js":     `main,\d+,energy_import,.*,kWh,partial`,
		"tenant-billing.js": `;flat-1;.*;0,3215;\d+,\d+;9,5;ground floor`,
		"time-of-use.js":    `peak,,0.389,,missing`,
		"own-meter.js":      `heat,\d+,water_volume,.*,m³,partial`,
		"alarms.js":         `POST http://127.0.0.1:9000 +2\n`,
		"forwarding.js":     `not forwarded to mqtt`,
	}
	examples, _ := filepath.Glob("../../examples/*.js")
	for _, script := range append(examples, readme) {
		dir, name := t.TempDir(), filepath.Base(script)
		args := []string{"rehearse", script, "--from", "2026-10-29", "--to", "2026-11-01T01:00", "--export-dir", dir}
		if name == "alarms.js" {
			args = append(args, "--outage", "pump@2026-10-30T00:12..2026-10-30T00:58")
		}
		out := meterhost(t, "check", script) + meterhost(t, args...)
		files, _ := filepath.Glob(dir + "/*")
		for _, file := range files {
			out += readText(t, file)
		}
		if want[name] == "" || !regexp.MustCompile(want[name]).MatchString(out) {
			t.Errorf("%s gives\n%s", name, out)
		}
	}
}

func TestTheDocsNameOnlyWhatExists(t *testing.T) {
	root, flags := new(app).root(), map[string]bool{"--help": true}
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Example == "" {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for _, flag := range regexp.MustCompile(`--[a-z-]+`).FindAllString(cmd.LocalFlags().FlagUsages(), -1) {
			flags[flag] = true
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(root)
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range append(pages, "../../README.md") {
		text := readText(t, page)
		for _, m := range regexp.MustCompile("(?m)(?:`|meterhost .* )(--[a-z][a-z-]+)").FindAllStringSubmatch(text, -1) {
			if !flags[m[1]] {
				t.Errorf("%s names the flag %s", page, m[1])
			}
		}
		for _, m := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(text, -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			heading := regexp.MustCompile(`(?im)^#+ ` + strings.ReplaceAll(m[2], "-", `\W+`) + `$`)
			if _, err := os.Stat(target); err != nil || m[2] != "" && !heading.MatchString(readText(t, target)) {
				t.Errorf("%s has the dead link %s", page, m[0])
			}
		}
	}
}

func TestAnErrorThatKeepsComingIsLoggedEverMoreRarely(t *testing.T) {
	var out output
	log, _ := newLogger(&out, "info", "text")
	for second := range 24 * 3600 {
		for _, meter := range []string{"a", "b"} {
			r := slog.NewRecord(time.Unix(int64(second), 0), slog.LevelError, "meter failed", 0)
			r.Add("meter", meter, "error", fmt.Sprint(second, " stray bytes"))
			if err := log.Handler().Handle(t.Context(), r); err != nil {
				t.Fatal(err)
			}
		}
	}
	if text := out.String(); strings.Count(text, "meter=a") != 5 || strings.Count(text, "repeats=599\n") != 2 {
		t.Error(text)
	}
}
