package bindings

import (
	"encoding/json"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func (r *Runtime) sleep(c call) goja.Value {
	Ask(r, api.Sleep, r.Duration("the time to sleep", c.Argument(0)))
	return goja.Undefined()
}

func (r *Runtime) key(c call) (key string) {
	r.Required("the key", c.Argument(0), &key)
	return key
}

func (r *Runtime) getState(c call) goja.Value {
	entry := Ask(r, api.GetState, r.key(c))
	if entry.JSON == "" {
		return c.Argument(1)
	}
	return r.Return(json.RawMessage(entry.JSON))
}

func (r *Runtime) setState(c call) goja.Value {
	_, isFunction := goja.AssertFunction(c.Argument(1))
	_, isSymbol := c.Argument(1).(*goja.Symbol)
	if isFunction || isSymbol || goja.IsUndefined(c.Argument(1)) {
		r.Check(problem.Invalidf("state keeps only what JSON can hold").WithHint("to remove a key, call state.delete"))
	}
	text, err := r.Text(c.Argument(1))
	r.Check(err)
	Ask(r, api.SetState, api.StateEntry{Key: r.key(c), JSON: string(text)})
	return goja.Undefined()
}

func (r *Runtime) deleteState(c call) goja.Value {
	Ask(r, api.SetState, api.StateEntry{Key: r.key(c)})
	return goja.Undefined()
}

func (r *Runtime) env(c call) goja.Value {
	var name string
	r.Required("the variable's name", c.Argument(0), &name)
	value, set := os.LookupEnv(name)
	if !set {
		return c.Argument(1)
	}
	r.secrets.learn(name, value)
	return r.VM.ToValue(value)
}

// secrets are the values from env() that the console and errors do not show.
type secrets []string

var secretName = regexp.MustCompile(`(?i)pass|pw|secret|token|key|auth|cred|hook|dsn|private`)

// learn takes a value for secret if its name says so, and a URL's password and
// query in any case. A few characters could be anything, and are left alone.
func (s *secrets) learn(name, value string) {
	var found []string
	if secretName.MatchString(name) {
		found = append(found, value)
	}
	if u, err := url.Parse(value); err == nil && u.Host != "" {
		password, _ := u.User.Password()
		_, written, _ := strings.Cut(u.User.String(), ":")
		if found = append(found, password, written); strings.HasPrefix(u.Scheme, "http") && len(u.RequestURI()) > 8 {
			found = append(found, u.RequestURI())
		}
	}
	for _, secret := range found {
		quoted := strconv.Quote(secret)
		for _, form := range []string{secret, quoted[1 : len(quoted)-1], url.QueryEscape(secret)} {
			if len(form) >= 4 && !slices.Contains(*s, form) {
				*s = append(*s, form)
			}
		}
	}
	slices.SortFunc(*s, func(a, b string) int { return len(b) - len(a) })
}

func (s secrets) hide(text string) string {
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret, "[secret]")
	}
	for _, secret := range s {
		text = hideStart(text, secret)
	}
	return text
}

// hideStart hides what is left of a secret where an error has cut its quote short.
func hideStart(text, secret string) string {
	const telling = 16 // fewer bytes could be anything
	// A URL's start is its host, which errors name. Its secret parts are known by themselves.
	if len(secret) <= telling || strings.Contains(secret, "://") {
		return text
	}
	parts := strings.Split(text, secret[:telling])
	rest := secret[telling:]
	for i := 1; i < len(parts); i++ {
		same := 0
		for same < min(len(parts[i]), len(rest)) && parts[i][same] == rest[same] {
			same++
		}
		parts[i] = parts[i][same:]
	}
	return strings.Join(parts, "[secret]")
}

func (s secrets) hideError(err error) error {
	if err == nil || s.hide(err.Error()) == err.Error() {
		return err
	}
	e := problem.From(err)
	return &problem.Error{Code: e.Code, Message: s.hide(e.Message), Hint: s.hide(e.Hint)}
}
