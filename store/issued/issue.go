package issued

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"

	"meterhost/store/billing"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// Options say under which name a bill is issued.
type Options struct {
	Issue string `json:"issue,omitempty"`
	// Reissue replaces the bill with one from today's data and terms.
	Reissue bool `json:"reissue,omitempty"`
	// IssueVersion asks for a version that has been issued, in place of the latest.
	IssueVersion int `json:"issueVersion,omitempty"`
}

// Request asks for the bills of one period, of one site or of each.
type Request struct {
	Query billing.Query
	Options
	Now time.Time
	// Finish, if set, makes the rows to record from those of a site's counters.
	Finish func(billing.Query, Content) (Content, error)
}

const maxNameLength = 200

var selectionRules = selection.Rules{Names: selection.Patterns, Range: selection.UntilLastSecond}

// Check refuses options that do not go together, or with a query.
func (o Options) Check(q billing.Query) error {
	switch {
	case o == Options{}:
		return nil
	case o.Issue == "":
		return problem.Invalidf("the bill has no name").WithHint("give one with issue, such as monthly")
	case len(o.Issue) > maxNameLength || strings.ContainsFunc(o.Issue, unicode.IsControl):
		return problem.Invalidf("%.40q cannot be the name of a bill", o.Issue).
			WithHint("use one line of at most %d bytes", maxNameLength)
	case o.IssueVersion < 0 || o.IssueVersion > 0 && o.Reissue:
		return problem.Invalidf("a version is a number from 1, and cannot be reissued").
			WithHint("`meterhost bills` lists the versions")
	case q.Every != "":
		return problem.Invalidf("intervals cannot be issued").WithHint("issue each period as a bill, without every")
	case q.Period == "" && q.To == "":
		return problem.Invalidf("a bill that is issued needs an end").WithHint("give a period, or from and to")
	}
	return nil
}

// Issue returns the rows of a period as they were issued, and issues them first if need be.
// A strict request records nothing unless all rows are measured. Its error then wraps
// billing.ErrNotMeasured, and comes with the rows. Calls must not overlap.
func Issue(ctx context.Context, db Store, r Request) (Content, error) {
	sites, err := r.sites(db)
	if err != nil {
		return Content{}, err
	}
	var all Content
	var fresh []*bill
	for _, site := range sites {
		b, isNew, err := r.billOf(ctx, db, site)
		if err != nil {
			return Content{}, err
		}
		content, err := r.rowsOf(b)
		if err != nil {
			return Content{}, err
		}
		all.add(content)
		// To record a bill without rows would only keep the period from being issued.
		if isNew && b.Rows > 0 {
			fresh = append(fresh, b)
		}
	}
	if r.Query.Strict {
		if err := checkMeasured(all.Rows, len(fresh) > 0); err != nil {
			return all, err
		}
	}
	for _, b := range fresh {
		if err := b.save(db); err != nil {
			return Content{}, err
		}
	}
	return all, nil
}

func (r Request) sites(db Store) ([]selection.Site, error) {
	if err := r.Check(r.Query); err != nil {
		return nil, err
	}
	stored, err := db.Sites()
	if err != nil {
		return nil, err
	}
	// Names of meters belong to one site, as does what Finish does.
	rules := selectionRules
	rules.OneSite = len(r.Query.Meters) > 0 || r.Finish != nil || len(stored) == 0
	stored, err = rules.Sites(stored, r.Query.Site)
	if err != nil {
		return nil, err
	}
	sites := make([]selection.Site, len(stored))
	for i, site := range stored {
		sites[i], err = rules.ResolveTimes(site, r.Query.Selection, r.Now)
		if err != nil {
			return nil, err
		}
		sites[i].Period = named(sites[i].Period, r.Query.StartDay)
	}
	return sites, nil
}

// named gives a period the calendar's name for it, if there is one. Scripts state only its ends.
func named(p period.Period, startDay int) period.Period {
	quarter := fmt.Sprintf("%d-Q%d", p.Start.Year(), (p.Start.Month()+2)/3)
	names := []string{p.Start.Format("2006"), quarter, p.Start.Format("2006-01"), p.Start.Format(time.DateOnly)}
	for _, name := range names {
		whole, err := period.Parse(name, p.Start, p.Start.Location(), startDay)
		if err == nil && whole.Start.Equal(p.Start) && whole.End.Equal(p.End) {
			return whole
		}
	}
	return p
}

// billOf finds a site's bill, or makes one that is yet to be saved.
func (r Request) billOf(ctx context.Context, db Store, site selection.Site) (_ *bill, isNew bool, _ error) {
	all, err := loadBills(db, site.Name, r.Issue)
	if err != nil {
		return nil, false, err
	}
	var versions, others []*bill
	for _, b := range all {
		if b.isFor(site.Period) {
			versions = append(versions, b)
		} else if !b.Replaced {
			others = append(others, b)
		}
	}
	wanted := cmp.Or(r.IssueVersion, len(versions))
	if wanted > len(versions) {
		return nil, false, problem.Invalidf("%s has no version %d of the bill %q for %s",
			site.Name, wanted, r.Issue, site.Period.Label).WithHint("`meterhost bills` lists the versions")
	}
	if wanted > 0 && !r.Reissue {
		return versions[wanted-1], false, nil
	}
	header, err := r.newHeader(site, versions, others)
	if err != nil {
		return nil, false, err
	}
	b, err := r.makeBill(ctx, db, header, others)
	if err != nil || wanted == 0 {
		return b, true, err
	}
	unchanged, err := sameBill(versions[wanted-1], b)
	return b, !unchanged, err
}

// newHeader checks that the period can be issued, beside the others of its name.
func (r Request) newHeader(site selection.Site, versions, others []*bill) (Header, error) {
	q := r.Query
	h := Header{
		Site: site.Name, Name: r.Issue, Period: site.Period, Since: site.Period.Start,
		Version: len(versions) + 1, Issued: r.Now.In(site.Zone).Truncate(time.Second),
		Meters: q.Meters, Quantities: q.Quantities, Timezone: site.Zone.String(), Tolerance: q.Tolerance,
	}
	if site.Zone == time.Local {
		h.Timezone = ""
	}
	if h.Period.End.After(r.Now) {
		return h, problem.Invalidf("%s is not over, so it cannot be issued", h.Period.Label).
			WithHint("wait until %s, or leave out issue to see it so far", h.Period.End.Format(time.RFC3339))
	}
	for _, other := range others {
		if other.Since.Before(h.Period.End) && h.Period.Start.Before(other.Period.End) {
			return h, problem.New(problem.Conflict, "%s overlaps the bill %s of %s, which covers %s to %s",
				h.Period.Label, other, h.Site, other.Since.Format(time.RFC3339), other.Period.End.Format(time.RFC3339)).
				WithHint("ask for that very period or a later one, or issue under another name")
		}
		if !other.Period.End.After(h.Period.Start) {
			h.Since = other.Period.End
		}
	}
	if len(versions) > 0 {
		h.Since = versions[0].Since
	}
	return h, nil
}

func (r Request) makeBill(ctx context.Context, db Store, h Header, others []*bill) (*bill, error) {
	q := r.Query
	q.Site = h.Site
	q.Strict = false
	q.Explain = true
	layout, err := billing.Describe(db, q, r.Now)
	if err != nil {
		return nil, err
	}
	rows, err := derive(ctx, db, q, r.Now)
	if err != nil {
		return nil, err
	}
	books, err := openLedger(db, h, others, r.Now)
	if err != nil {
		return nil, err
	}
	rows, charges, err := books.settle(ctx, rows)
	if err != nil {
		return nil, err
	}
	content := Content{Layout: layout}
	content.add(Content{Layout: layoutOf(rows), Rows: rows})
	if r.Finish != nil {
		content, err = r.Finish(q, content)
		if err != nil {
			return nil, err
		}
	}
	h.Rows = len(content.Rows)
	h.Unmeasured = tallyOf(content.Rows).Unmeasured
	return newBill(h, accounts{Terms: books.today.meters, Charges: charges}, content)
}

// maxIgnored is how many ignored readings are recorded with a row.
const maxIgnored = 20

// derive returns the rows of a query from today's readings.
func derive(ctx context.Context, source billing.Source, q billing.Query, now time.Time) ([]billing.Row, error) {
	var rows []billing.Row
	err := billing.Run(ctx, source, q, now, func(row billing.Row) error {
		ignored := 0
		row.Explain = slices.DeleteFunc(slices.Clone(row.Explain), func(e billing.Evidence) bool {
			if e.Role == billing.RoleIgnored {
				ignored++
			}
			return e.Role == billing.RoleIgnored && ignored > maxIgnored
		})
		row.Explain = slices.Clone(row.Explain) // so that the memory of the others is let go
		rows = append(rows, row)
		return nil
	})
	return rows, err
}

func sameBill(a, b *bill) (bool, error) {
	var parts [2][3]any
	for i, version := range []*bill{a, b} {
		if err := version.read(&parts[i][0], &parts[i][1], &parts[i][2]); err != nil {
			return false, err
		}
	}
	return reflect.DeepEqual(parts[0][1:], parts[1][1:]), nil
}

// layoutOf lists the tags and quantities of some rows.
func layoutOf(rows []billing.Row) (l billing.Layout) {
	tags := map[string]string{}
	listed := map[reading.Quantity]bool{}
	for _, row := range rows {
		maps.Copy(tags, row.Tags)
		q := reading.Quantity{Name: row.Quantity, Unit: row.Unit, Kind: reading.Counter}
		if !listed[q] {
			listed[q] = true
			l.Quantities = append(l.Quantities, &q)
		}
	}
	l.Tags = slices.Collect(maps.Keys(tags))
	return l
}

func (c *Content) add(more Content) {
	c.Rows = append(c.Rows, more.Rows...)
	c.Layout.Peak = c.Layout.Peak || more.Layout.Peak
	c.Layout.Tags = append(c.Layout.Tags, more.Layout.Tags...)
	slices.Sort(c.Layout.Tags)
	c.Layout.Tags = slices.Compact(c.Layout.Tags)
	for _, q := range more.Layout.Quantities {
		same := func(other *reading.Quantity) bool { return other.Name == q.Name && other.Unit == q.Unit }
		if !slices.ContainsFunc(c.Layout.Quantities, same) {
			c.Layout.Quantities = append(c.Layout.Quantities, q)
		}
	}
}
