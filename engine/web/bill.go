package web

import (
	"bytes"
	"context"
	"mime"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// billParams are the parameters that Server.bill reads.
var billParams = slices.Concat(selectionParams,
	[]string{"startDay", "every", "tolerance", "maxGap", "peak", "demandWindow"})

// bill is a checked query for consumption.
type bill struct {
	query  billing.Query
	period period.Period
	now    time.Time
}

func (s *Server) bill(p *params) (bill, error) {
	query := billing.Query{
		Selection:    p.selection(),
		Every:        p.text("every"),
		Tolerance:    p.text("tolerance"),
		MaxGap:       p.text("maxGap"),
		Peak:         p.flag("peak"),
		DemandWindow: p.text("demandWindow"),
	}
	now := s.source.Now()
	site, err := s.resolve(query.Selection, now)
	if err != nil {
		return bill{}, err
	}
	query.Site = site.Name
	return bill{query: query, period: site.Period, now: now}, p.err
}

// eachRow visits the rows of a bill, up to the limit.
func (s *Server) eachRow(ctx context.Context, b bill, visit func(billing.Row) error) error {
	rows := 0
	return s.reader.EachBillRow(ctx, b.query, b.now, func(r billing.Row) error {
		// Billing takes a name with a * for a pattern until the catalog has that meter.
		if len(b.query.Meters) > 0 && !slices.Contains(b.query.Meters, r.Meter) {
			return nil
		}
		rows++
		if rows > s.limits.rows {
			return problem.New(problem.Limit, "the bill has more than %d rows", s.limits.rows).WithHint(narrowHint)
		}
		return visit(r)
	})
}

func (s *Server) billJSON(ctx context.Context, p params) (answer, error) {
	offset := p.offset()
	limit := p.number("limit", defaultRows, 1, maxRows)
	b, err := s.bill(&p)
	if err != nil {
		return answer{}, err
	}
	total := 0
	qualities := map[billing.Quality]int{}
	rows := []billing.Row{}
	err = s.eachRow(ctx, b, func(r billing.Row) error {
		if total >= offset && len(rows) < limit {
			rows = append(rows, r)
		}
		total++
		qualities[r.Quality]++
		return nil
	})
	if err != nil {
		return answer{}, err
	}
	return jsonAnswer(map[string]any{
		"site":      b.query.Site,
		"period":    b.period,
		"total":     total,
		"qualities": qualities,
		"rows":      rows,
	})
}

func (s *Server) billCSV(ctx context.Context, p params) (answer, error) {
	format := csvfile.Format{Preset: p.text("preset")}
	b, err := s.bill(&p)
	if err != nil {
		return answer{}, err
	}
	layout, err := s.reader.BillLayout(b.query, b.now)
	if err != nil {
		return answer{}, err
	}
	var body bytes.Buffer
	w, err := csvfile.NewBillWriter(&body, format, layout)
	if err != nil {
		return answer{}, err
	}
	err = s.eachRow(ctx, b, func(r billing.Row) error {
		if body.Len() > s.limits.bytes {
			return problem.New(problem.Limit, "the bill is larger than %d bytes", s.limits.bytes).WithHint(narrowHint)
		}
		return w.Write(r)
	})
	if err != nil {
		return answer{}, err
	}
	if err := w.Flush(); err != nil {
		return answer{}, err
	}
	return answer{
		status:      http.StatusOK,
		contentType: "text/csv; charset=utf-8",
		disposition: mime.FormatMediaType("attachment", map[string]string{"filename": b.fileName()}),
		body:        [][]byte{body.Bytes()},
	}, nil
}

// fileName keeps only letters and digits of users' names, and suits any file system.
func (b bill) fileName() string {
	const maxBytes = 150 // leaves room for the period within 255
	name := "bill " + b.query.Site
	if len(b.query.Meters) == 1 {
		name += " " + b.query.Meters[0]
	}
	words := strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	name = strings.Join(words, "-")
	if len(name) > maxBytes {
		name = strings.ToValidUTF8(name[:maxBytes], "")
	}
	return name + "-" + b.period.Label + ".csv"
}
