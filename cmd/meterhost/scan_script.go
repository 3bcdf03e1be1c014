package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"meterhost/engine/protocol"
)

// siteScriptFormat takes the lines of the buses, and those of the meters.
const siteScriptFormat = "// Found by meterhost scan. " +
	`Give the site and the meters their real names before the first run.
const here = site({ name: "my-site" });

%s

const all = [
%s
];

poll("*/15 * * * *", all);

schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  exportCSV(` + "`${here.name}/bill-${month.label}.csv`" + `, billing({ period: month, issue: "monthly" }));
});`

// siteScript writes a site that polls and bills what a scan has found.
func siteScript(found []protocol.Found) string {
	var buses, meterLines []string
	for _, f := range found {
		if !slices.Contains(buses, f.Bus) {
			buses = append(buses, f.Bus)
		}
		variable := busVariable(slices.Index(buses, f.Bus))
		meterLines = append(meterLines, "  "+meterLine(f, variable))
	}
	var busLines []string
	for i, url := range buses {
		busLines = append(busLines, fmt.Sprintf("const %s = %s;", busVariable(i), quoteJS(url)))
	}
	if len(buses) > 1 {
		const advice = "// One line needs one setting: bring the meters to the same with `meterhost configure`."
		busLines = append(busLines, advice)
	}
	return fmt.Sprintf(siteScriptFormat, strings.Join(busLines, "\n"), strings.Join(meterLines, "\n"))
}

// busVariable counts bus, bus2, bus3 and so on.
func busVariable(index int) string {
	if index == 0 {
		return "bus"
	}
	return "bus" + strconv.Itoa(index+1)
}

func meterLine(f protocol.Found, variable string) string {
	bus := "bus: " + variable
	if variable == "bus" {
		bus = "bus"
	}
	line := fmt.Sprintf(`meter("meter-%d", { %s, unit: %d, model: %s }),`, f.Unit, bus, f.Unit, quoteJS(f.Model))
	if hasUnknownModel(f) {
		return "// " + line + " // fill in the model"
	}
	// These words come from the meter. A line break among them would end the comment.
	words := strings.Fields(printable(f.Variant + " " + f.Serial))
	if len(words) > 0 {
		line += " // " + strings.Join(words, " ")
	}
	return line
}

// quoteJS returns a string literal, in which the & of a URL stays readable.
func quoteJS(text string) string {
	quoted, _ := json.Marshal(text) // it cannot fail for a string
	return strings.ReplaceAll(string(quoted), `\u0026`, "&")
}
