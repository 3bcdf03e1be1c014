package reading

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

// obisValues has value group C of IEC 62056-61 for the sum of all phases.
var obisValues = map[string]int{
	"energy_import": 1, "energy_export": 2, "reactive_energy_import": 3, "reactive_energy_export": 4,
	"apparent_energy_import": 9, "apparent_energy_export": 10,
	"power_import": 1, "power_export": 2, "power": 16,
	"current": 11, "voltage": 12, "power_factor": 13, "frequency": 14,
}

// obisPerPhase is what each phase adds to value group C.
const obisPerPhase = 20

// obisName splits a name into its base, phase and tariff.
var obisName = regexp.MustCompile(`^(.*?)(?:_l([1-3]))?(?:_t([1-4]))?$`)

// OBIS returns a quantity's code in the short form C.D.E, or "" if it has none.
// Makers disagree on the quadrants of reactive energy, so those get none.
func OBIS(name string) string {
	if name == "current_n" {
		return "91.7.0"
	}
	parts := obisName.FindStringSubmatch(name)
	phase, tariff := parts[2], parts[3]
	c, known := obisValues[parts[1]]
	if !known {
		return ""
	}
	if phase != "" {
		c += obisPerPhase * int(phase[0]-'0')
	}
	if strings.Contains(name, "energy") {
		return fmt.Sprintf("%d.8.%s", c, cmp.Or(tariff, "0"))
	}
	return fmt.Sprintf("%d.7.0", c)
}
