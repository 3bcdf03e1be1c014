package host

import (
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/modbus/sim/wire"
)

func (w *world) setFaults(meter string, faults wire.Faults) {
	w.lines[busOf(meter)].SetFaults(faults)
}

func TestABusThatNeedsAttentionIsShownAndToldToItsSites(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.setFaults("a", wire.Faults{Master: 237 * time.Millisecond})
		w.pass(5 * time.Minute)
		w.expectProblem("bus " + busOf("a") + ": ")
		status := w.host.Status()
		if bus := status.Buses[0]; bus.Error == nil || bus.Health.ForeignRequests+bus.Health.SurplusReplies == 0 {
			w.t.Errorf("%+v", bus)
		}
		if !slices.ContainsFunc(status.Errors, func(in api.Incident) bool { return in.Name == busOf("a") }) {
			w.t.Errorf("%+v", status.Errors)
		}
		if beliefs := w.beliefs(); !slices.Contains(beliefs, "yard bus "+busOf("a")) {
			w.t.Error(beliefs)
		}
		w.expectTold("well")

		w.setFaults("a", wire.Faults{})
		w.pass(20 * time.Minute)
		w.expectOK()
		if beliefs := w.beliefs(); len(beliefs) > 0 {
			w.t.Error(beliefs)
		}
		w.mustStop()
		for _, line := range []string{"bus needs attention", "bus is sound again"} {
			if strings.Count(w.log.String(), line) != 1 {
				w.t.Error(w.log.String())
			}
		}
	})
}
