// Package testkit has what the tests of several packages share. The program
// does not import it.
package testkit

import (
	"encoding/hex"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// Program finds an outside program on the PATH or, for a name with a slash, by
// glob. It takes the first name that exists, and of several matches the one that sorts last.
func Program(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		matches, _ := filepath.Glob(name) // a malformed pattern matches nothing
		if strings.Contains(name, "/") && len(matches) > 0 {
			return slices.Max(matches)
		}
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, names[0])
	return ""
}

// Missing skips a test for want of something outside, and fails it in CI.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed", what)
	}
	t.Skipf("%s is not installed", what)
}

// Hex reads bytes written as "01 03 00 02".
func Hex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// FreeAddress returns a loopback address on which nothing listens.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// Eventually waits for something that another process or goroutine brings about.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	const limit, interval = 40 * time.Second, 5 * time.Millisecond
	deadline := time.Now().Add(limit)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(interval)
	}
}
