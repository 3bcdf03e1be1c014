package wire

import (
	"strings"
	"testing"
	"time"
)

// The tests of package bus show what each fault does on the line.
func TestParseFaults(t *testing.T) {
	got, err := ParseFaults([]string{"late=0.1", "late-by=2s", "echo", "max-read=20"})
	if want := (Faults{Late: 0.1, LateBy: 2 * time.Second, Echo: true, MaxRead: 20}); got != want || err != nil {
		t.Errorf("%+v, %v", got, err)
	}
	for item, want := range map[string]string{"late": "from 0 to 1", "late=10": "from 0 to 1", "gap=5": "gap=50ms", "echo=1": "no value", "answer-as=300": "cannot read", "eco": `"echo"`} {
		if _, err := ParseFaults([]string{item}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", item, err)
		}
	}
}
