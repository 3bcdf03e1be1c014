package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"meterhost/engine/testkit"
)

type codeBlock struct{ language, text string }

func codeBlocks(page string) []codeBlock {
	var blocks []codeBlock
	for _, match := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, codeBlock{language: match[1], text: match[2]})
	}
	return blocks
}

func singleSpaced(text string) string { return strings.Join(strings.Fields(text), " ") }

// Each block of the walk-through is commands, or a part of what the last ones have printed.
func TestTheWalkThroughRuns(t *testing.T) {
	t.Parallel()
	sh := testkit.Program(t, "sh")
	page, _, _ := strings.Cut(readText(t, "../../docs/field.md"), "\n## Scanning")
	page = strings.ReplaceAll(page, "127.0.0.1:5020", testkit.FreeAddress(t))
	serialNumber := regexp.MustCompile(` \d{8}\n`)
	dir := t.TempDir()
	printed := ""
	for _, block := range codeBlocks(page) {
		server, inBackground := strings.CutSuffix(block.text, "&\n")
		switch {
		case block.language == "text":
			shown := singleSpaced(strings.ReplaceAll(block.text, "SERIAL", ""))
			if !strings.Contains(printed, shown) {
				t.Errorf("the page shows\n%s\nand the command prints\n%s", block.text, printed)
			}
		case inBackground:
			start(t, dir, sh, "-c", "exec "+server).await(t, "listening")
		default:
			step := start(t, dir, sh, "-ec", block.text)
			if step.wait() != 0 {
				t.Fatal(block.text, step.output.String())
			}
			printed = singleSpaced(serialNumber.ReplaceAllString(step.output.String(), "\n"))
		}
	}
	if strings.Count(printed, ",measured,") != 6 {
		t.Error("the first bill is", printed)
	}
}

func TestEveryExampleRehearses(t *testing.T) {
	t.Parallel()
	want := map[string]string{
		"readme.js":         `flat-1,,energy_import,.*,kWh,partial`,
		"two-meters.js":     `main,\d+,energy_import,.*,kWh,partial`,
		"tenant-billing.js": `;flat-1;.*;0,3215;\d+,\d+;9,5;ground floor`,
		"time-of-use.js":    `peak,,0.389,,missing`,
		"own-meter.js":      `heat,\d+,water_volume,.*,m³,partial`,
		"alarms.js":         `POST http://127.0.0.1:9000 +2\n`,
		"forwarding.js":     `not forwarded to mqtt`,
	}
	readme := filepath.Join(t.TempDir(), "readme.js")
	write(t, readme, codeBlocks(readText(t, "../../README.md"))[0].text)
	for _, script := range append(glob(t, "../../examples/*.js"), readme) {
		pattern, listed := want[filepath.Base(script)]
		if !listed {
			t.Errorf("this test does not say what %s should give", script)
		}
		expectMatch(t, rehearseExample(t, script), pattern)
	}
}

// rehearseExample returns what check and rehearse print, and the files that the script writes.
func rehearseExample(t *testing.T, script string) string {
	dir := t.TempDir()
	args := []string{"rehearse", script, "--from", "2026-10-29", "--to", "2026-11-01T01:00", "--export-dir", dir}
	if filepath.Base(script) == "alarms.js" {
		args = append(args, "--outage", "pump@2026-10-30T00:12..2026-10-30T00:58")
	}
	out := meterhost(t, "check", script) + meterhost(t, args...)
	for _, file := range glob(t, dir+"/*") {
		out += readText(t, file)
	}
	return out
}

func glob(t *testing.T, pattern string) []string {
	paths, err := filepath.Glob(pattern)
	must(t, err)
	return paths
}

func docPages(t *testing.T) []string { return append(glob(t, "../../docs/*.md"), "../../README.md") }

// commandTree returns a command and all those below it.
func commandTree(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range cmd.Commands() {
		all = append(all, commandTree(sub)...)
	}
	return all
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range commandTree(new(app).root()) {
		if cmd.Example == "" {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
	}
}

func TestTheDocsNameOnlyFlagsThatExist(t *testing.T) {
	exists := map[string]bool{"--help": true}
	for _, cmd := range commandTree(new(app).root()) {
		for _, flag := range regexp.MustCompile(`--[a-z-]+`).FindAllString(cmd.LocalFlags().FlagUsages(), -1) {
			exists[flag] = true
		}
	}
	// A flag counts as ours if it stands alone in backquotes, or on a line with meterhost.
	ourFlag := regexp.MustCompile("(?m)(?:`|meterhost .* )(--[a-z][a-z-]+)")
	for _, page := range docPages(t) {
		for _, match := range ourFlag.FindAllStringSubmatch(readText(t, page), -1) {
			if !exists[match[1]] {
				t.Errorf("%s names the flag %s", page, match[1])
			}
		}
	}
}

func TestTheDocsHaveNoDeadLink(t *testing.T) {
	localLink := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	for _, page := range docPages(t) {
		for _, match := range localLink.FindAllStringSubmatch(readText(t, page), -1) {
			if !linkWorks(t, page, match[1], match[2]) {
				t.Errorf("%s has the dead link %s", page, match[0])
			}
		}
	}
}

func linkWorks(t *testing.T, page, path, anchor string) bool {
	if path != "" {
		page = filepath.Join(filepath.Dir(page), path)
	}
	if _, err := os.Stat(page); err != nil {
		return false
	}
	if anchor == "" {
		return true
	}
	heading := regexp.MustCompile(`(?im)^#+ ` + strings.ReplaceAll(anchor, "-", `\W+`) + `$`)
	return heading.MatchString(readText(t, page))
}
