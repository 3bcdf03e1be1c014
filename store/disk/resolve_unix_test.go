//go:build unix

package disk

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meterhost/store/problem"
)

// enterNewFolder makes a new folder the working one, and returns its path without links.
func enterNewFolder(t *testing.T) string {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	check(t, err)
	t.Chdir(dir)
	return dir
}

func TestResolveFollowsLinksAlsoToWhatIsMissing(t *testing.T) {
	dir := enterNewFolder(t)
	check(t, os.MkdirAll("real/inner", 0o700), os.Symlink("real/inner", "short"))
	check(t, os.Symlink("short/new.csv", "dangling"), os.Symlink(dir+"/dangling", "absolute"))
	check(t, os.Symlink("loop", "loop"))
	for path, want := range map[string]string{
		"short":           "/real/inner",
		"short/a/b":       "/real/inner/a/b",
		"short/../beside": "/real/beside",
		"dangling":        "/real/inner/new.csv",
		"absolute":        "/real/inner/new.csv",
		"loop":            "/loop",
	} {
		if got := Resolve(path); got != dir+want {
			t.Errorf("%s leads to %s, want %s", path, got, dir+want)
		}
	}
}

func TestAPathOfMoreThan4096BytesIsRefused(t *testing.T) {
	check(t, CheckLength(strings.Repeat("a", 4096)))
	if err := CheckLength(strings.Repeat("a", 4097)); problem.CodeOf(err) != problem.Invalid {
		t.Errorf("got %v", err)
	}
}

// Each round of this loop meets the link twice. Counted apart, they would take 2^40 steps.
func TestResolveEndsOnALinkThatNamesItselfTwice(t *testing.T) {
	dir := enterNewFolder(t)
	check(t, os.Symlink("loop/../loop", "loop"))
	if got := Resolve("loop"); got != dir+"/loop" {
		t.Errorf("got %s", got)
	}
}
