package process

import (
	"errors"
	"strings"
	"testing"

	"meterhost/store/problem"
)

func TestACrashAtTheKernelsLimitCountsAsMemory(t *testing.T) {
	for stderr, want := range map[string]problem.Code{
		"fatal error: runtime: out of memory":                            problem.Limit,
		"fatal error: runtime: cannot allocate memory":                   problem.Limit,
		"runtime/cgo: pthread_create failed":                             problem.Limit,
		"SIGSEGV: segmentation violation\nruntime.(*spanQueue).drain(…)": problem.Limit,
		"SIGSEGV: segmentation violation\nmain.main()":                   problem.Failed,
		"panic: oops\nruntime.(*spanQueue).drain(…)":                     problem.Failed,
	} {
		err := explainExit(Config{}, exit{err: errors.New("exit status 2"), status: 2, stderr: stderr})
		if problem.CodeOf(err) != want {
			t.Errorf("%q gives %v", stderr, err)
		}
	}
}

func TestOnlyTheStartOfStandardErrorIsKept(t *testing.T) {
	var kept firstBytes
	for _, letter := range []string{"a", "b", "c"} {
		if n, err := kept.Write([]byte(strings.Repeat(letter, 1500))); n != 1500 || err != nil {
			t.Errorf("%d, %v", n, err)
		}
	}
	if string(kept.text) != strings.Repeat("a", 1500)+strings.Repeat("b", 500) {
		t.Errorf("%d bytes are kept", len(kept.text))
	}
}
