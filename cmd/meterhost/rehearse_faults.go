package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/engine/rehearsal"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// faultFlags say what happens to the simulated meters during a rehearsal.
type faultFlags struct {
	outages   []string
	glitches  []string
	exchanges []string
}

func (ff *faultFlags) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringArrayVar(&ff.outages, "outage", nil, "a meter is silent, as `METER@FROM..TO`")
	f.StringArrayVar(&ff.glitches, "glitch", nil,
		"a meter's counters read 0 for 15 minutes or a range, as `METER@TIME`")
	f.StringArrayVar(&ff.exchanges, "exchange", nil, "a meter is replaced, as `METER@TIME`")
}

// faultKind is one of those flags, with its values.
type faultKind struct {
	flag   string
	values []string
	// defaultLength is for a value with no range. It is 0 if the fault takes no time, and so no range.
	defaultLength time.Duration
	cues          func(meter string, from, to time.Time) []rehearsal.Cue
}

func (ff *faultFlags) kinds(ctx context.Context) []faultKind {
	exchange := func(meter string, at, _ time.Time) []rehearsal.Cue { return rehearsal.Exchange(ctx, meter, at) }
	return []faultKind{
		{flag: "outage", values: ff.outages, defaultLength: 24 * time.Hour, cues: rehearsal.Outage},
		{flag: "glitch", values: ff.glitches, defaultLength: 15 * time.Minute, cues: rehearsal.Glitch},
		{flag: "exchange", values: ff.exchanges, cues: exchange},
	}
}

func (ff *faultFlags) cues(ctx context.Context, span period.Period, zone *time.Location) ([]rehearsal.Cue, error) {
	var cues []rehearsal.Cue
	for _, kind := range ff.kinds(ctx) {
		for _, value := range kind.values {
			f, ok := parseFault(value, kind.defaultLength, zone)
			if !ok {
				return nil, problem.Invalidf("cannot read --%s %s", kind.flag, value).
					WithHint("write it as in flat-1@2026-10-14T10:30, and a range with .. between two times")
			}
			if f.from.Before(span.Start) || f.from.After(span.End) {
				return nil, problem.Invalidf("--%s %s lies outside the rehearsal", kind.flag, value).
					WithHint("check --from and --to")
			}
			cues = append(cues, kind.cues(f.meter, f.from, f.to)...)
		}
	}
	return cues, nil
}

type fault struct {
	meter    string
	from, to time.Time
}

// parseFault reads METER@TIME or METER@FROM..TO.
func parseFault(text string, defaultLength time.Duration, zone *time.Location) (_ fault, ok bool) {
	at := strings.LastIndex(text, "@") // a meter's name may have one too
	if at < 1 {
		return fault{}, false
	}
	meter := text[:at]
	fromText, toText, isRange := strings.Cut(text[at+1:], "..")
	from, err := period.ParseTime(fromText, zone)
	if err != nil {
		return fault{}, false
	}
	if !isRange {
		return fault{meter: meter, from: from, to: from.Add(defaultLength)}, true
	}
	to, err := period.ParseTime(toText, zone)
	if err != nil || defaultLength == 0 || !to.After(from) {
		return fault{}, false
	}
	return fault{meter: meter, from: from, to: to}, true
}
