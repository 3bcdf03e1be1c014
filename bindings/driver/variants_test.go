package driver

import (
	"slices"
	"strings"
	"testing"

	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
)

func quantityNames(t *testing.T, m *meter.Model) []string {
	t.Helper()
	quantities, err := m.Quantities(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, q := range quantities {
		names = append(names, q.Name)
	}
	return names
}

func TestEveryModelDeclaresWhatItsSimulatedVariantsGive(t *testing.T) {
	for _, m := range allModels(t) {
		var want []string
		for _, form := range forms(m) {
			sample, err := sim.Sample(t.Context(), m, form)
			if err != nil {
				t.Fatal(m.Name, err)
			}
			table, _ := sample.Table()
			for _, q := range table.Quantities() {
				if !slices.Contains(want, q.Name) {
					want = append(want, q.Name)
				}
			}
		}
		if got := quantityNames(t, m); !slices.Equal(got, want) {
			t.Errorf("%s declares\n%v, and its simulated variants give\n%v", m.Name, got, want)
		}
	}
}

// twoVariants is a driver whose meters give the frequency only if register 9 is set.
func twoVariants(more string) string {
	return `driver({
  name: "d",
  identify: (io) => ({ full: io.read(9, 1)[0] === 1 }),
  table: ({ full }) => ({ registers: [["power", 0, "s32", "W"], ...(full ? [["frequency", 2, "u16", "Hz"]] : [])] }),
  ` + more + `
});`
}

func TestAUsersDriverHasTheQuantitiesOfItsVariants(t *testing.T) {
	const simulation = `simulate: { choices: { full: [0, 1] }, image: ({ full }) => ({ holding: { 9: [full] } }) },`
	for _, c := range []struct{ name, fields, want string }{
		{"declared", `variants: [{ full: false }, { full: true }],`, "power frequency"},
		{"simulated", simulation, "power frequency"},
		{"declared and simulated", `variants: [{ full: false }],` + simulation, "power"},
	} {
		m := model(t, userFile(t, "d.js", twoVariants(c.fields)))
		if got := strings.Join(quantityNames(t, m), " "); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestADriverThatNeedsARealMeterLoadsWithoutQuantities(t *testing.T) {
	m := model(t, userFile(t, "d.js", twoVariants("")))
	_, err := m.Quantities(t.Context())
	if err == nil || !strings.Contains(err.Error(), "d has no table without a real meter") {
		t.Error(err)
	}
}

func TestMistakesInVariantsFailTheLoad(t *testing.T) {
	for fields, want := range map[string]string{
		`variants: [],`:             "d.js:1: variants is empty",
		`variants: { full: true },`: "d.js:1: variants must be",
		`variants: [null],`:         "d.js:1: variants[0] is missing",
	} {
		_, _, err := library.Load(userFile(t, "d.js", twoVariants(fields)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", fields, err)
		}
	}
}
