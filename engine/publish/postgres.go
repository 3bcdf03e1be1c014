package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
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

	describeTable = `SELECT count(*), count(*) FILTER (WHERE (attname::text, format_type(atttypid, atttypmod))
	IN (('value', 'numeric'), ('time', 'timestamp with time zone')))
FROM pg_attribute WHERE attrelid = to_regclass($1)`

	sentRows = `(SELECT r.t AS time, $2::text AS site, r.m AS meter, v.q AS quantity, v.n AS value, v.u AS unit, r.s AS serial, $3::text AS source
	FROM json_to_recordset($1::json) AS r(t timestamptz, m text, s text, v json), json_to_recordset(r.v) AS v(q text, n numeric, u text)) AS sent`

	insertRows = `INSERT INTO %s (time, site, meter, quantity, value, unit, serial, source) SELECT * FROM ` + sentRows + `
ON CONFLICT (site, meter, quantity, time, source) DO NOTHING`

	// The LIMIT inside makes the planner look up each row by its key.
	findConflict = `SELECT sent.quantity, kept.value, sent.value FROM ` + sentRows + `, LATERAL (SELECT value, unit FROM %s AS t
	WHERE (t.site, t.meter, t.quantity, t.time, t.source) = (sent.site, sent.meter, sent.quantity, sent.time, sent.source) LIMIT 1) AS kept
WHERE (kept.value, kept.unit) <> (sent.value, sent.unit) LIMIT 1`
)

// table is the sink for PostgreSQL. It prepares no statement, and so works
// through a pooler.
type table struct {
	target       Target
	name, source string
	conn         *pgconn.PgConn
}

func newTable(t Target, source string) *table {
	quote := func(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
	name := quote(t.options.Table)
	if t.options.Schema != "" {
		name = quote(t.options.Schema) + "." + name
	}
	return &table{target: t, name: name, source: source}
}

func (t *table) connect(ctx context.Context) error {
	config, err := t.target.postgresConfig()
	if err != nil {
		return err
	}
	if t.conn, err = pgconn.ConnectConfig(ctx, config); err != nil {
		return postgresProblem(err)
	}
	found := t.query(ctx, describeTable, []byte(t.name))
	switch {
	case found.Err != nil || len(found.Rows) == 0:
		return postgresProblem(found.Err)
	case string(found.Rows[0][0]) == "0":
		return postgresProblem(t.conn.Exec(ctx, fmt.Sprintf(createTable, t.name)).Close())
	case string(found.Rows[0][1]) != "2":
		return problem.Invalidf("the table %s would not keep readings exactly", t.name).
			WithHint("it needs the columns time timestamptz and value numeric, with no precision; or name another table")
	}
	return nil
}

func (t *table) query(ctx context.Context, sql string, arguments ...[]byte) *pgconn.Result {
	return t.conn.ExecParams(ctx, sql, arguments, nil, nil, nil).Read()
}

func (t *table) send(ctx context.Context, readings []reading.Reading) (int, error) {
	rows, count, err := encodeRows(readings)
	if err != nil {
		return 0, err
	}
	arguments := [][]byte{rows, []byte(readings[0].Site), []byte(t.source)}
	result := t.query(ctx, fmt.Sprintf(insertRows, t.name), arguments...)
	if result.Err == nil && result.CommandTag.RowsAffected() < int64(count) {
		result = t.query(ctx, fmt.Sprintf(findConflict, t.name), arguments...)
	}
	// These classes are bad data and broken constraints. A column that we leave
	// empty, or a partition that is missing, is the table's fault.
	if e, ok := errors.AsType[*pgconn.PgError](result.Err); ok && (strings.HasPrefix(e.Code, "22") || e.Code == "23514" && e.ConstraintName != "" || e.Code == "23505" || e.Code == "23P01") {
		return 0, refusal{error: problem.New(problem.BadValue, "%w", e).WithHint("check the table's constraints and the database's encoding")}
	}
	if result.Err != nil {
		return 0, postgresProblem(result.Err)
	}
	if len(result.Rows) > 0 {
		row := result.Rows[0]
		return 0, refusal{error: problem.New(problem.Conflict, "the table has %s = %s from the source %q, and this host has %s", row[0], row[1], t.source, row[2]).
			WithHint("if two hosts share a source, as copies of one data folder do, give each its own with the option source")}
	}
	return len(readings), nil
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
		rows[i] = row{r.Time.UTC().Format(stamp), r.Meter, printable(r.Serial), make([]value, len(r.Values))}
		for k, v := range r.Values {
			rows[i].Values[k] = value{v.Quantity.Name, v.Number, v.Quantity.Unit}
		}
		count += len(r.Values)
	}
	text, err = json.Marshal(rows)
	return text, count, err
}

func (t *table) idle(context.Context) error { return nil }

func (t *table) disconnect() {
	if t.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), farewell)
		defer cancel()
		_ = t.conn.Close(ctx)
		t.conn = nil
	}
}

func postgresProblem(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	code, hint := problem.Invalid, ""
	switch e.Code {
	case "28000", "28P01":
		code, hint = problem.Forbidden, "check username and password, sslmode, and the server's pg_hba.conf"
	case "42501":
		code, hint = problem.Forbidden, "grant the user INSERT and SELECT on the table, or CREATE on the schema if it is not there yet"
	case "3D000", "3F000":
		hint = "create it, or correct its name"
	case "42703", "42P10", "42804", "23502":
		hint = "give the table the columns and key that docs/publish.md shows, or name another table"
	default:
		code = problem.Failed
	}
	return problem.New(code, "PostgreSQL says %w", e).WithHint("%s", cmp.Or(hint, "see the server's log"))
}
