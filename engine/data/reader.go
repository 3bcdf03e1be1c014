package data

import (
	"context"
	"slices"
	"time"

	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// Reader runs the queries of stored data, for scripts, commands and the status page
// alike. It sets no limit on the size of an answer, and is safe for concurrent use.
type Reader struct {
	db view
}

// NewReader returns a reader of a store that is open.
func NewReader(db *store.Store) Reader {
	return Reader{db: view{Store: db}}
}

// Sites lists the sites by name.
func (r Reader) Sites() ([]reading.Site, error) { return r.db.Sites() }

// Meters lists a site's meters by name.
func (r Reader) Meters(site string) ([]reading.Meter, error) { return r.db.Meters(site) }

// Quantities lists those that a meter has readings of, the oldest first.
func (r Reader) Quantities(site, meter string) ([]*reading.Quantity, error) {
	return r.db.Quantities(site, meter)
}

// EachReading visits the readings of a site's selected meters in its period, by meter and
// time. Visit must copy a reading's Values to keep them.
func (r Reader) EachReading(
	ctx context.Context, site selection.Site, quantities []string, visit func(reading.Reading) error,
) error {
	if len(site.Meters) == 0 {
		return nil // the store would take no meters for all
	}
	q := store.Query{Site: site.Name, Quantities: quantities, From: site.Period.Start, To: site.Period.End}
	for _, m := range site.Meters {
		q.Meters = append(q.Meters, m.Name)
	}
	return r.db.Scan(ctx, q, visit)
}

// pointsInBatch bounds the memory that EachBatch takes.
const pointsInBatch = 20_000

// EachBatch visits the values of one quantity of one meter in a site's period, by rising
// time. The period must have both ends.
func (r Reader) EachBatch(
	ctx context.Context, site selection.Site, meter, quantity string, visit func([]reading.Point),
) error {
	from, to := site.Period.Start.UnixMilli(), site.Period.End.UnixMilli()
	for from < to {
		points, err := r.db.After(ctx, site.Name, meter, quantity, from, pointsInBatch)
		if err != nil {
			return err
		}
		if len(points) == pointsInBatch {
			from = points[pointsInBatch-1].Time + 1
		} else {
			from = to
		}
		visit(slices.DeleteFunc(points, func(p reading.Point) bool { return p.Time >= to }))
	}
	return nil
}

// BillLayout checks a query for a bill, and returns the layout of its rows.
func (r Reader) BillLayout(q billing.Query, now time.Time) (billing.Layout, error) {
	return billing.Describe(r.db, q, now)
}

// EachBillRow visits the rows of a bill, as billing.Run does.
func (r Reader) EachBillRow(ctx context.Context, q billing.Query, now time.Time, visit func(billing.Row) error) error {
	return billing.Run(ctx, r.db, q, now, visit)
}
