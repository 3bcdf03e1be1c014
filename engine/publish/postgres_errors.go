package publish

import (
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"meterhost/store/problem"
)

// PostgreSQL's error codes, by its names for them.
const (
	dataExceptionClass     = "22"
	notNullViolation       = "23502"
	uniqueViolation        = "23505"
	checkViolation         = "23514"
	exclusionViolation     = "23P01"
	invalidAuthorization   = "28000"
	invalidPassword        = "28P01"
	invalidCatalogName     = "3D000"
	invalidSchemaName      = "3F000"
	insufficientPrivilege  = "42501"
	undefinedColumn        = "42703"
	datatypeMismatch       = "42804"
	invalidColumnReference = "42P10"
)

// sendProblem is postgresProblem for a statement with readings, which may be refused.
func sendProblem(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !blamesReadings(e) {
		return postgresProblem(err)
	}
	cause := problem.New(problem.BadValue, "%w", e).
		WithHint("check the table's constraints and the database's encoding")
	return refusal{error: cause}
}

// blamesReadings is true of bad data and broken constraints. A column that we leave empty,
// or a partition that is missing, is the table's fault.
func blamesReadings(e *pgconn.PgError) bool {
	switch e.Code {
	case uniqueViolation, exclusionViolation:
		return true
	case checkViolation:
		return e.ConstraintName != "" // a missing partition has this code too, and no name
	}
	return strings.HasPrefix(e.Code, dataExceptionClass)
}

// postgresProblem adds the cure to an error of the server's, and leaves others as they are.
func postgresProblem(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	as := func(code problem.Code, hint string) error {
		return problem.New(code, "PostgreSQL says %w", e).WithHint("%s", hint)
	}
	switch e.Code {
	case invalidAuthorization, invalidPassword:
		return as(problem.Forbidden, "check username and password, sslmode, and the server's pg_hba.conf")
	case insufficientPrivilege:
		return as(problem.Forbidden,
			"grant the user INSERT and SELECT on the table, or CREATE on the schema if it is not there yet")
	case invalidCatalogName, invalidSchemaName:
		return as(problem.Invalid, "create it, or correct its name")
	case undefinedColumn, invalidColumnReference, datatypeMismatch, notNullViolation:
		return as(problem.Invalid,
			"give the table the columns and key that docs/publish.md shows, or name another table")
	}
	return as(problem.Failed, "see the server's log")
}
