package main

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// The surface is every name that a user's scripts, drivers, dashboards and spreadsheets
// may rely on. surfaceList has one entry a line, after the release that it came with.
const surfaceList = "testdata/surface/list.txt"

// unreleased marks the entries that no release has yet. Only they may still change.
const unreleased = "next"

// releaseDigests pins the entries of each release, so that none can leave the list
// unnoticed. A digest is never changed. To make a release, put its name in place of
// "next" in the list, and add the digest that the test then prints.
var releaseDigests = map[string]string{
	"5f59fef": "f228ce58ba0e872b569204f1fdb3a8463790ce7d5f00850b32d2a911a14a8b5d",
}

// readSurfaceList returns the release of each entry.
func readSurfaceList(t *testing.T) map[string]string {
	releaseOf := map[string]string{}
	for line := range strings.Lines(readText(t, surfaceList)) {
		line = strings.TrimSpace(line)
		if line == "" || strings.HasPrefix(line, "#") {
			continue
		}
		release, entry, _ := strings.Cut(line, " ")
		if releaseOf[entry] != "" {
			t.Errorf("%s has %q twice", surfaceList, entry)
		}
		releaseOf[entry] = release
	}
	return releaseOf
}

func TestTheListKeepsEveryReleasedEntry(t *testing.T) {
	entriesOf := map[string][]string{}
	for release := range releaseDigests {
		entriesOf[release] = nil // also if all its entries are gone
	}
	for entry, release := range readSurfaceList(t) {
		entriesOf[release] = append(entriesOf[release], entry)
	}
	delete(entriesOf, unreleased)

	for release, entries := range entriesOf {
		slices.Sort(entries)
		digest := fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(entries, "\n"))))
		pinned, known := releaseDigests[release]
		if !known {
			t.Errorf("if %s is a new release, add to releaseDigests:\n%[1]q: %q,", release, digest)
		} else if digest != pinned {
			t.Errorf("the entries of release %s in %s have changed: restore them, and mark new ones %q",
				release, surfaceList, unreleased)
		}
	}
}

func TestTheProgramHasTheListedSurface(t *testing.T) {
	t.Parallel()
	releaseOf := readSurfaceList(t)
	listed := slices.Sorted(maps.Keys(releaseOf))
	found := findSurface(t, listed)

	for _, entry := range listed {
		switch release := releaseOf[entry]; {
		case found[entry]:
			delete(found, entry)
		case release == unreleased:
			t.Errorf("%q is gone. It was never released, so you may take it out of %s", entry, surfaceList)
		default:
			t.Errorf("%q is gone. Users of release %s rely on it, so bring it back", entry, release)
		}
	}
	if len(found) > 0 {
		var lines strings.Builder
		for _, entry := range slices.Sorted(maps.Keys(found)) {
			fmt.Fprintln(&lines, unreleased, entry)
		}
		t.Errorf("the surface has grown. If that is meant, add these lines to %s:\n%s", surfaceList, &lines)
	}
}
