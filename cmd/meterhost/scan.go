package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

func (a *app) scan() *cobra.Command {
	var request protocol.ScanRequest
	var units string
	var asJSON, asScript bool
	cmd := &cobra.Command{
		Use:   "scan BUS",
		Short: "Find the meters on a bus, and name their models",
		Long: `Ask each unit in turn, and have the drivers name what answers. It only reads.
Ctrl-C ends the search and shows what was found. The status is 1 if that is nothing.`,
		Example: `  meterhost scan 'rtu:///dev/ttyUSB0?baud=19200'
  meterhost scan rtu:///dev/ttyUSB0 --all-lines --units 1-20
  meterhost scan tcp://192.0.2.20 --script > site.js`,
		Args: arguments(1, 1),
		RunE: a.call(func(ctx context.Context, h api.Caller, args []string) (err error) {
			request.Bus = args[0]
			if request.Units, err = parseUnits(units); err != nil {
				return err
			}
			dir, err := os.Getwd()
			if err == nil {
				_, err = api.Begin.Call(ctx, h, api.Session{Dir: dir})
			}
			if err != nil {
				return err
			}
			result, err := api.Scan.Call(ctx, h, request)
			if err != nil && len(result.Found) == 0 {
				return err
			}
			return cmp.Or(a.showScan(result, asJSON, asScript), err)
		}),
	}
	f := cmd.Flags()
	f.StringVar(&units, "units", "1-247", "the `units` to ask, such as 1-20,100")
	f.BoolVar(&request.AllLines, "all-lines", false, "try the usual baud rates and parities")
	f.BoolVar(&request.Thorough, "thorough", false, "ask every unit for a register of each model, which is slow")
	f.StringArrayVar(&request.Models, "model", nil, "also try the driver at this `path`")
	f.BoolVar(&asJSON, "json", false, "print a JSON array")
	f.BoolVar(&asScript, "script", false, "print a site script")
	cmd.MarkFlagsMutuallyExclusive("json", "script")
	return cmd
}

// parseUnits reads a list such as 1-20,100.
func parseUnits(text string) (units []int, _ error) {
	for part := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(strings.TrimSpace(part), "-")
		first, firstErr := strconv.ParseUint(from, 10, 8)
		last, lastErr := strconv.ParseUint(cmp.Or(to, from), 10, 8)
		if firstErr != nil || lastErr != nil || last < first {
			return nil, problem.Invalidf("cannot read the units %q", text).WithHint("write them as in 1-20,100, from 0 to 255")
		}
		for unit := int(first); unit <= int(last); unit++ {
			if !slices.Contains(units, unit) {
				units = append(units, unit)
			}
		}
	}
	return units, nil
}

func (a *app) showScan(result protocol.ScanResult, asJSON, asScript bool) (err error) {
	var rows [][]string
	for _, f := range result.Garbled {
		if !slices.ContainsFunc(result.Found, func(g protocol.Found) bool { return g.Unit == f.Unit }) {
			a.notef("something answers at unit %d, but not soundly: %s", f.Unit, f.Note)
		}
	}
	for _, f := range result.Found {
		if f.AnyUnit {
			f.Note = strings.TrimSpace("answers to every unit " + f.Note)
		}
		rows = append(rows, cells(f.Bus, f.Unit, f.Model, f.Variant, f.Serial, f.Note))
	}
	switch {
	case asJSON:
		err = a.json(result.Found)
	case asScript && rows != nil:
		a.say(a.out, siteScript(result.Found))
	default:
		a.table([]string{"bus", "unit", "model", "variant", "serial", ""}, rows)
	}
	if rows == nil {
		return problem.New(problem.Timeout, "nothing answers").
			WithHint("check the A/B wiring and the line settings; on a serial port, --all-lines tries others, " +
				"and --thorough asks for more registers")
	}
	if result.Unsearched {
		a.notef("If a meter is missing, try --thorough: some stay silent for a register that they lack.")
	}
	if slices.ContainsFunc(result.Found, func(f protocol.Found) bool { return f.Model == protocol.UnknownModel }) {
		a.notef("Some built-in models have no register that tells what they are: look for the label's name in `meterhost models`.")
	}
	return err
}

func siteScript(found []protocol.Found) string {
	quote := func(text string) string {
		quoted, _ := json.Marshal(text) // it is text
		return strings.ReplaceAll(string(quoted), `\u0026`, "&")
	}
	var buses, busLines, meters []string
	for _, f := range found {
		if !slices.Contains(buses, f.Bus) {
			buses = append(buses, f.Bus)
		}
		bus := "bus"
		if n := slices.Index(buses, f.Bus); n > 0 {
			bus += strconv.Itoa(n + 1)
		}
		if len(busLines) < len(buses) {
			busLines = append(busLines, fmt.Sprintf("const %s = %s;", bus, quote(f.Bus)))
		}
		line := fmt.Sprintf("meter(\"meter-%d\", { bus: %s, unit: %[1]d, model: %[3]s }),", f.Unit, bus, quote(f.Model))
		line = strings.Replace(line, "bus: bus,", "bus,", 1)
		switch remark := strings.Join(strings.Fields(printable(f.Variant+" "+f.Serial)), " "); {
		case f.Model == protocol.UnknownModel:
			line = "// " + line + " // fill in the model"
		case remark != "":
			line += " // " + remark
		}
		meters = append(meters, "  "+line)
	}
	if len(buses) > 1 {
		busLines = append(busLines, "// One line needs one setting: bring the meters to the same with `meterhost configure`.")
	}
	return fmt.Sprintf(`// Found by meterhost scan. Give the site and the meters their real names before the first run.
site({ name: "my-site" });

%s

const all = [
%s
];

poll("*/15 * * * *", all);

schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  exportCSV(%s, billing({ period: month }));
});`, strings.Join(busLines, "\n"), strings.Join(meters, "\n"), "`bill-${month.label}.csv`")
}
