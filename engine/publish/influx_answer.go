package publish

import (
	"net/http"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

// answer is what InfluxDB, or something in its place, says to a request.
type answer struct {
	status int
	text   string
}

func (a answer) says(words string) bool { return strings.Contains(a.text, words) }

// problem accepts only InfluxDB's own 204. A 200 is from something in between,
// such as a login page.
func (a answer) problem() error {
	switch a.status {
	case http.StatusNoContent:
		return nil
	case http.StatusUnauthorized, http.StatusForbidden:
		return a.quoted(problem.Forbidden).WithHint("check the login or token, and its right to write")
	case http.StatusNotFound:
		return a.quoted(problem.Invalid).WithHint("create the database or bucket, or correct its name or the org")
	}
	return a.quoted(problem.Failed).
		WithHint("check that the URL names InfluxDB itself and whether it expects TLS, and see its log")
}

func (a answer) quoted(code problem.Code) *problem.Error {
	return problem.New(code, "InfluxDB answers %d %s", a.status, a.text)
}

// refusal goes by the text too, since a wrong port or org also brings a 400.
func (a answer) refusal() error {
	badRequest := a.status == http.StatusBadRequest || a.status == http.StatusUnprocessableEntity
	aboutPoints := a.says("partial write") || a.says("unable to parse") ||
		a.says("type conflict") || a.says("line protocol")
	badPoints := badRequest && aboutPoints
	tooOld := a.status >= http.StatusBadRequest && a.says("partial write") && a.says("retention policy")
	tooLarge := a.status == http.StatusRequestEntityTooLarge
	if !badPoints && !tooOld && !tooLarge {
		return nil
	}
	err := a.quoted(problem.BadValue).
		WithHint("check the retention, the limits and the types of the measurement's fields")
	r := refusal{error: err}
	// Years of history may be too old, and halving would send each reading alone.
	if _, count, found := strings.Cut(a.text, " dropped="); found && tooOld {
		r.count, _ = strconv.Atoi(strings.TrimSpace(count)) // 0 if it is no number
	}
	return r
}
