package js

import (
	"errors"
	"strings"
	"testing"

	"meterhost/store/problem"
)

func TestWhateverIsThrownIsDescribed(t *testing.T) {
	for thrown, want := range map[string]string{
		`new Error("plain")`:         "plain",
		`new RangeError("far")`:      "RangeError: far",
		`"text"`:                     "text",
		`{ status: 5 }`:              `{"status":5}`,
		`{ toString() { throw 1 } }`: "something that cannot be shown was thrown",
		`"a".repeat(3000)`:           strings.Repeat("a", 2000),
	} {
		_, err := evaluate(New(), "throw "+thrown)
		if problem.CodeOf(err) != problem.Script || err.Error() != want {
			t.Errorf("%s gives %v", thrown, err)
		}
	}
}

func TestAGoErrorComesBackFromAScriptAsItself(t *testing.T) {
	b := NewBridge(New())
	ours := problem.New(problem.Timeout, "no reply").WithHint("check the wiring")
	setGlobal(t, b, "fail", func() { b.Check(ours) })
	wantResult(t, b, `try { fail() } catch (e) { [e instanceof Error, e.message, { ...e }] }`,
		`[true,"no reply: check the wiring",{"code":"timeout","hint":"check the wiring"}]`)
	if _, err := evaluate(b.VM, `try { fail() } catch (e) { throw e }`); !errors.Is(err, ours) {
		t.Error(err)
	}
}

func TestAnInterruptGivesItsReasonAndPlace(t *testing.T) {
	b := NewBridge(New())
	reason := errors.New("enough")
	setGlobal(t, b, "stop", func() { b.VM.Interrupt(reason) })
	_, err := b.VM.RunScript("a.js", "\nfor (;;) stop()")
	err = Explain(b.VM, ".", err)
	if !errors.Is(err, reason) || err.Error() != "a.js:2: enough" {
		t.Error(err)
	}
}
