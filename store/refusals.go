package store

import (
	"fmt"
	"strings"

	"meterhost/store/problem"
)

// refusals gathers the values that a call could not store.
type refusals struct {
	// code is that of the first refusal.
	code  problem.Code
	count int
	// first has the messages of the first few.
	first []string
}

func (r *refusals) add(code problem.Code, format string, args ...any) {
	const listed = 5
	if r.count == 0 {
		r.code = code
	}
	r.count++
	if r.count <= listed {
		r.first = append(r.first, fmt.Sprintf(format, args...))
	}
}

// err returns nil if there were none. Outcome says what became of the rest.
func (r *refusals) err(outcome string) error {
	if r.count == 0 {
		return nil
	}
	text := strings.Join(r.first, "; ")
	if r.count > 1 {
		text += fmt.Sprintf(" (%d in all)", r.count)
	}
	err := problem.New(r.code, "%s; %s", text, outcome)
	if r.code == problem.Conflict {
		err.Hint = "stored values are never replaced, " +
			"so correct the new ones or give them another time, quantity or meter"
	}
	return err
}
