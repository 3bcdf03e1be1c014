package strict

import (
	"encoding/json"
	"fmt"
	"regexp"
)

var (
	// secretSign is found in the name of a secret, and in a URL with a login.
	secretSign = regexp.MustCompile(`(?i)pass|secret|token|auth|cred|api.?key|://[^"]*@`)
	plainName  = regexp.MustCompile(`^[\w-]{1,40}$`)
)

// quote returns a wrong value as an error shows it. What may be a secret is shown by its type.
func (c checker) quote(what string, value any) string {
	text, _ := json.Marshal(value) // it came from JSON
	maybeSecret := c.secret || secretSign.MatchString(what) || secretSign.Match(text)
	if !maybeSecret {
		return fmt.Sprintf("%.60s", text)
	}
	switch value.(type) {
	case json.Number:
		return "a number"
	case string:
		return "text"
	case bool:
		return "true or false"
	case []any:
		return "a list"
	}
	return "an object"
}

// name returns a key as an error shows it. Among secrets, an odd key may hold its own value.
func (c checker) name(key string) string {
	if c.secret && !plainName.MatchString(key) {
		return "…"
	}
	return key
}
