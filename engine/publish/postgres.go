package publish

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// The statements take the quoted name of the table. The key holds the time, as
// TimescaleDB requires. The lock is there because IF NOT EXISTS alone fails when
// two sessions race.
const (
	createTable = `SELECT pg_advisory_xact_lock(hashtext('meterhost'));
CREATE TABLE IF NOT EXISTS %s (
	time timestamptz NOT NULL,
	site text NOT NULL,
	meter text NOT NULL,
	quantity text NOT NULL,
	value numeric NOT NULL,
	unit text NOT NULL,
	serial text NOT NULL,
	source text NOT NULL,
	PRIMARY KEY (site, meter, quantity, time, source))`

	// describeTable counts the table's columns, and those of value and time that have the exact type.
	describeTable = `SELECT count(*), count(*) FILTER (WHERE (attname::text, format_type(atttypid, atttypmod))
	IN (('value', 'numeric'), ('time', 'timestamp with time zone')))
FROM pg_attribute WHERE attrelid = to_regclass($1)`

	// sentRows makes rows of the arguments: the JSON of encodeRows, the site and the source.
	sentRows = `(SELECT r.t AS time, $2::text AS site, r.m AS meter, ` +
		`v.q AS quantity, v.n AS value, v.u AS unit, r.s AS serial, $3::text AS source
	FROM json_to_recordset($1::json) AS r(t timestamptz, m text, s text, v json), ` +
		`json_to_recordset(r.v) AS v(q text, n numeric, u text)) AS sent`

	insertRows = `INSERT INTO %s (time, site, meter, quantity, value, unit, serial, source) ` +
		`SELECT * FROM ` + sentRows + `
ON CONFLICT (site, meter, quantity, time, source) DO NOTHING`

	// The LIMIT inside makes the planner look up each row by its key.
	findConflict = `SELECT sent.quantity, kept.value, sent.value FROM ` + sentRows +
		`, LATERAL (SELECT value, unit FROM %s AS t
	WHERE (t.site, t.meter, t.quantity, t.time, t.source) = ` +
		`(sent.site, sent.meter, sent.quantity, sent.time, sent.source) LIMIT 1) AS kept
WHERE (kept.value, kept.unit) <> (sent.value, sent.unit) LIMIT 1`
)

// postgresSink writes to PostgreSQL. It prepares no statement, and so works
// through a pooler.
type postgresSink struct {
	target Target
	table  string // quoted, with its schema
	source string
	conn   *pgconn.PgConn
}

func newPostgresSink(t Target, source string) *postgresSink {
	quote := func(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
	name := quote(t.options.Table)
	if t.options.Schema != "" {
		name = quote(t.options.Schema) + "." + name
	}
	return &postgresSink{target: t, table: name, source: source}
}

func (s *postgresSink) connect(ctx context.Context) error {
	config, err := s.target.postgresConfig()
	if err != nil {
		return err
	}
	s.conn, err = pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return postgresProblem(err)
	}
	return s.prepareTable(ctx)
}

// prepareTable creates the table if it is missing, and refuses one that would round.
func (s *postgresSink) prepareTable(ctx context.Context) error {
	found := s.query(ctx, describeTable, []byte(s.table))
	if found.Err != nil || len(found.Rows) == 0 {
		return postgresProblem(found.Err)
	}
	columns, exactColumns := string(found.Rows[0][0]), string(found.Rows[0][1])
	if columns == "0" {
		err := s.conn.Exec(ctx, fmt.Sprintf(createTable, s.table)).Close()
		return postgresProblem(err)
	}
	if exactColumns != "2" {
		return problem.Invalidf("the table %s would not keep readings exactly", s.table).
			WithHint("it needs the columns time timestamptz and value numeric, with no precision; " +
				"or name another table")
	}
	return nil
}

func (s *postgresSink) query(ctx context.Context, sql string, arguments ...[]byte) *pgconn.Result {
	return s.conn.ExecParams(ctx, sql, arguments, nil, nil, nil).Read()
}

func (s *postgresSink) send(ctx context.Context, readings []reading.Reading) (int, error) {
	rows, count, err := encodeRows(readings)
	if err != nil {
		return 0, err
	}
	arguments := [][]byte{rows, []byte(readings[0].Site), []byte(s.source)}
	inserted := s.query(ctx, fmt.Sprintf(insertRows, s.table), arguments...)
	if inserted.Err != nil {
		return 0, sendProblem(inserted.Err)
	}
	if inserted.CommandTag.RowsAffected() < int64(count) {
		if err := s.checkRepeats(ctx, arguments); err != nil {
			return 0, err
		}
	}
	return len(readings), nil
}

// checkRepeats refuses readings for which the table already had another value.
func (s *postgresSink) checkRepeats(ctx context.Context, arguments [][]byte) error {
	conflicts := s.query(ctx, fmt.Sprintf(findConflict, s.table), arguments...)
	if conflicts.Err != nil {
		return sendProblem(conflicts.Err)
	}
	if len(conflicts.Rows) == 0 {
		return nil
	}
	row := conflicts.Rows[0]
	quantity := row[0]
	kept, sent := row[1], row[2]
	const format = "the table has %s = %s from the source %q, and this host has %s"
	err := problem.New(problem.Conflict, format, quantity, kept, s.source, sent).
		WithHint("if two hosts share a source, as copies of one data folder do, " +
			"give each its own with the option source")
	return refusal{error: err}
}

// encodeRows writes readings as sentRows reads them, and counts their values.
func encodeRows(readings []reading.Reading) (text []byte, count int, err error) {
	type value struct {
		Quantity string          `json:"q"`
		Number   reading.Decimal `json:"n"`
		Unit     string          `json:"u"`
	}
	type row struct {
		Time   string  `json:"t"`
		Meter  string  `json:"m"`
		Serial string  `json:"s"`
		Values []value `json:"v"`
	}
	rows := make([]row, len(readings))
	for i, r := range readings {
		rows[i] = row{r.Time.UTC().Format(timeLayout), r.Meter, printable(r.Serial), make([]value, len(r.Values))}
		for k, v := range r.Values {
			rows[i].Values[k] = value{v.Quantity.Name, v.Number, v.Quantity.Unit}
		}
		count += len(r.Values)
	}
	text, err = json.Marshal(rows)
	return text, count, err
}

func (s *postgresSink) idle(context.Context) error { return nil }

func (s *postgresSink) disconnect() {
	if s.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		_ = s.conn.Close(ctx)
		s.conn = nil
	}
}
