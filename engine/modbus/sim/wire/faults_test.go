package wire

import (
	"strings"
	"testing"
	"time"

	"meterhost/store/problem"
)

func TestParseFaults(t *testing.T) {
	got, err := ParseFaults([]string{"late=0.1", "late-by=2s", "echo", "max-read=20"})
	if want := (Faults{Late: 0.1, LateBy: 2 * time.Second, Echo: true, MaxRead: 20}); got != want || err != nil {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestParseFaultsNamesTheMistake(t *testing.T) {
	for item, want := range map[string]string{
		"late":          "late=0.1, with a share from 0 to 1",
		"late=10":       "from 0 to 1",
		"gap=5":         "gap=50ms",
		"gap=-5s":       "gap=50ms",
		"hole=65536":    "hole=10",
		"echo=1":        "echo, with no value",
		"answer-as=256": `cannot read the fault "answer-as=256"`,
		"eco":           `"echo"`,
	} {
		_, err := ParseFaults([]string{item})
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", item, err)
		}
	}
}

func TestFaultHelpShowsTheFormOfEachValue(t *testing.T) {
	help := FaultHelp()
	for _, want := range []string{"  lost=SHARE         no reply\n", "  gap=TIME ", "  max-read=N ", "  echo   "} {
		if !strings.Contains(help, want) {
			t.Errorf("no %q in\n%s", want, help)
		}
	}
}
