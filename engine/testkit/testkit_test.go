package testkit

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

// recorder notes how a helper would have ended its test.
type recorder struct {
	testing.TB
	ending string
}

func (r *recorder) Fatalf(format string, args ...any) { r.end("fail: ", format, args) }
func (r *recorder) Skipf(format string, args ...any)  { r.end("skip: ", format, args) }

func (r *recorder) end(how, format string, args []any) {
	r.ending = how + fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func endingOf(t *testing.T, helper func(testing.TB)) string {
	r := &recorder{TB: t}
	var wg sync.WaitGroup
	wg.Go(func() { helper(r) })
	wg.Wait()
	return r.ending
}

func TestAMissingProgramSkipsATestAndFailsItInCI(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for ci, want := range map[string]string{"": "skip: tool is not installed", "true": "fail: tool is not installed"} {
		t.Setenv("CI", ci)
		if got := endingOf(t, func(t testing.TB) { Program(t, "tool", "other") }); got != want {
			t.Errorf("CI=%s: %q", ci, got)
		}
	}
}

func TestProgramTakesTheLastMatchOfAGlob(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"tool-15", "tool-16"} {
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got := Program(t, dir+"/other-*", dir+"/tool-*"); filepath.Base(got) != "tool-16" {
		t.Error(got)
	}
}

func TestEventuallyWaitsAndGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for wait, want := range map[time.Duration]string{time.Second: "", time.Hour: "fail: gave up waiting for it"} {
			start := time.Now()
			done := func() bool { return time.Since(start) > wait }
			if got := endingOf(t, func(t testing.TB) { Eventually(t, "it", done) }); got != want {
				t.Errorf("after %v: %q", wait, got)
			}
		}
	})
}

func TestHexIgnoresSpace(t *testing.T) {
	if got := Hex(t, "01 0a0B\n\tFF"); !bytes.Equal(got, []byte{1, 10, 11, 255}) {
		t.Error(got)
	}
}

func TestFreeAddressCanBeListenedOn(t *testing.T) {
	listener, err := net.Listen("tcp", FreeAddress(t))
	if err != nil {
		t.Fatal(err)
	}
	listener.Close()
}

func TestPropertyDrawsTheSameValuesEachTime(t *testing.T) {
	draw := func() (values []int) {
		Property(t, func(t *rapid.T) { values = append(values, rapid.Int().Draw(t, "value")) })
		return values
	}
	if first := draw(); len(first) == 0 || !slices.Equal(first, draw()) {
		t.Error("the values differ")
	}
}

func TestANullModemCarriesRawBytesBothWays(t *testing.T) {
	open := func(device string) *os.File {
		f, err := os.OpenFile(device, os.O_RDWR|syscall.O_NOCTTY, 0)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { f.Close() })
		return f
	}
	carry := func(from, to *os.File) {
		const text = "\x03\r\n" // which a terminal would act on, or change
		if _, err := from.WriteString(text); err != nil {
			t.Fatal(err)
		}
		got := make([]byte, len(text))
		if _, err := io.ReadFull(to, got); err != nil || string(got) != text {
			t.Errorf("%q, %v", got, err)
		}
	}
	a, b := NullModem(t)
	endA, endB := open(a), open(b)
	carry(endA, endB)
	carry(endB, endA)
}
