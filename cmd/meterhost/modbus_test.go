package main

import (
	"slices"
	"strings"
	"testing"
)

// Another protocol should need no change in check, rehearse, run, status, scan and the like.
func TestOnlyAFewFilesKnowModbus(t *testing.T) {
	allowed := []string{
		"app.go",    // lists the protocols
		"modbus.go", // has what engine/protocol does not offer
		// These are about Modbus itself.
		"demo_meters.go", "models.go", "models_description.go", "read_capture.go", "simulate.go",
	}
	for _, file := range glob(t, "*.go") {
		if strings.HasSuffix(file, "_test.go") || slices.Contains(allowed, file) {
			continue
		}
		if strings.Contains(readText(t, file), `"meterhost/engine/modbus`) {
			t.Errorf("%s imports Modbus", file)
		}
	}
}
