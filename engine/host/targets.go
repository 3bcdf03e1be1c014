package host

import (
	"reflect"
	"slices"

	"meterhost/engine/publish"
)

// target is a place that a site's readings are being forwarded to.
type target struct {
	publish.Target
	Forwarder
}

// updateTargets keeps the forwarders that the running version shares with the one before,
// and replaces the rest. Only the worker calls it, and without the lock, since a forwarder
// takes that to ask whether a meter is online.
func (s *site) updateTargets(old *version) {
	h := s.host
	declared := s.running.Targets
	var targets []*target
	for _, t := range s.targets {
		same := func(other publish.Target) bool { return reflect.DeepEqual(t.Target, other) }
		if old.Name == s.running.Name && slices.ContainsFunc(declared, same) {
			targets = append(targets, t)
		} else {
			t.Close()
		}
	}
	config := publish.Config{Store: h.store, Site: s.running.Name, Clock: h.Clock, Log: h.Log, Online: s.runner.Online}
	for _, t := range declared {
		kept := slices.ContainsFunc(targets, func(other *target) bool { return other.Name() == t.Name() })
		if !kept {
			targets = append(targets, &target{t, h.Sinks.Forward(t, config)})
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.targets = targets
}
