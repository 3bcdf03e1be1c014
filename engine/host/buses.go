package host

import (
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// busStatus counts all simulated buses as one.
func (h *Host) busStatus() []api.BusStatus {
	lines := h.lines.all()
	slices.SortFunc(lines, func(a, b *line) int { return strings.Compare(a.name, b.name) })
	buses := []api.BusStatus{}
	for _, l := range lines {
		if len(buses) == 0 || buses[len(buses)-1].Name != l.name {
			buses = append(buses, api.BusStatus{Name: l.name, Health: l.Health()})
		} else {
			buses[len(buses)-1].Health.Add(l.Health())
		}
		if err := l.Trouble(); err != nil {
			buses[len(buses)-1].Error = problem.From(err)
		}
	}
	return buses
}

// reviewBuses reports the buses that have begun or ceased to need attention, and returns
// the lines that do. It needs the mutex.
func (h *Host) reviewBuses() map[*line]error {
	troubled := map[*line]error{}
	names := map[string]bool{}
	for _, l := range h.lines.all() {
		err := l.Trouble()
		if err == nil {
			continue
		}
		if !h.troubledBuses[l.name] && !names[l.name] {
			// It is no failure of a run, since the bus stores only what it has confirmed.
			h.addIncident("", "bus", l.name, err)
			h.Log.Warn("bus needs attention", "bus", l.name, "code", string(problem.CodeOf(err)), "error", err.Error())
		}
		troubled[l] = err
		names[l.name] = true
	}
	for name := range h.troubledBuses {
		if !names[name] {
			h.Log.Info("bus is sound again", "bus", name)
		}
	}
	h.troubledBuses = names
	return troubled
}

// linesInUse returns the lines that the site's readings come from: those of its polled
// meters or, if a job records, of all its meters. It needs the mutex.
func (s *site) linesInUse() map[*line]bool {
	recording := false
	for _, j := range s.jobs {
		recording = recording || j.records
	}
	lines := map[*line]bool{}
	for _, d := range s.def.devices {
		if d.Bus != "" && (recording || s.meters[d.Name] != nil) {
			_, _, l := s.host.lines.place(d)
			lines[l] = true
		}
	}
	return lines
}
