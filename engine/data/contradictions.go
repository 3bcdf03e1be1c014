package data

import (
	"context"
	"fmt"
	"slices"
	"time"

	"meterhost/store/judge"
	"meterhost/store/period"
	"meterhost/store/reading"
)

// contradictions words how the stored readings contradict an exchange that has been recorded.
func contradictions(ctx context.Context, db view, exchange reading.Correction) ([]string, error) {
	site, err := siteOfMeter(db, exchange.Site, exchange.Meter)
	if err != nil {
		return nil, err
	}
	zone, err := period.Zone(site.Timezone)
	if err != nil {
		return nil, err
	}
	meters, err := db.Meters(site.Name)
	if err != nil {
		return nil, err
	}
	m := meters[slices.IndexFunc(meters, func(m reading.Meter) bool { return m.Name == exchange.Meter })]
	corrections, err := db.Corrections(site.Name)
	if err != nil {
		return nil, err
	}
	stored, err := db.Quantities(site.Name, m.Name)
	if err != nil {
		return nil, err
	}
	var sentences []string
	for _, q := range stored {
		_, hasFinal := exchange.Final[q.Name]
		_, hasFirst := exchange.First[q.Name]
		if !hasFinal && !hasFirst {
			continue
		}
		found, err := judge.NewCounter(m.At(exchange.From), q, nil, corrections).Contradictions(ctx, db, exchange)
		if err != nil {
			return nil, err
		}
		for _, c := range found {
			which := "first"
			if c.IsFinal {
				which = "final"
			}
			sentences = append(sentences, fmt.Sprintf(
				"the stored readings contradict the %s %s of %s: %s read %s at %s; "+
					"if the value or the time is mistyped, withdraw correction %d and record it again",
				which, q.Name, c.Recorded, m.Name, c.Stored.Number,
				time.UnixMilli(c.Stored.Time).In(zone).Format(time.RFC3339), exchange.ID))
		}
	}
	return sentences, nil
}
