package bindings

import (
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

// secrets are the values from env() that the console and errors do not show. The
// longest comes first, so that one that contains another is hidden whole.
type secrets []string

const hiddenSecret = "[secret]"

// Less text than this could be anything, and is left alone. The sizes are in bytes.
const (
	shortestSecret      = 4
	shortestSecretPath  = 9
	shortestSecretStart = 16
)

var secretName = regexp.MustCompile(`(?i)pass|pw|secret|token|key|auth|cred|hook|dsn|private`)

// learn takes a variable's value for secret if its name says so, and parts of a URL in any case.
func (s *secrets) learn(name, value string) {
	if secretName.MatchString(name) {
		s.add(value)
	}
	if u, err := url.Parse(value); err == nil && u.Host != "" {
		s.addPartsOf(u)
	}
	slices.SortFunc(*s, func(a, b string) int { return len(b) - len(a) })
}

// addPartsOf adds a URL's password. On the web the path and query count too, since
// that is where a webhook has its key.
func (s *secrets) addPartsOf(u *url.URL) {
	password, _ := u.User.Password()
	s.add(password)
	_, escapedPassword, _ := strings.Cut(u.User.String(), ":")
	s.add(escapedPassword)
	if strings.HasPrefix(u.Scheme, "http") && len(u.RequestURI()) >= shortestSecretPath {
		s.add(u.RequestURI())
	}
}

// add adds a secret as it is, as it stands between quotes, and as it stands in a URL.
func (s *secrets) add(secret string) {
	quoted := strconv.Quote(secret)
	for _, form := range []string{secret, quoted[1 : len(quoted)-1], url.QueryEscape(secret)} {
		if len(form) >= shortestSecret && !slices.Contains(*s, form) {
			*s = append(*s, form)
		}
	}
}

func (s secrets) hide(text string) string {
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret, hiddenSecret)
	}
	for _, secret := range s {
		text = hideStart(text, secret)
	}
	return text
}

// hideStart hides what is left of a secret where an error has cut its quote short.
func hideStart(text, secret string) string {
	// A URL's start is its host, which errors name. Its secret parts are known by themselves.
	if len(secret) <= shortestSecretStart || strings.Contains(secret, "://") {
		return text
	}
	start, rest := secret[:shortestSecretStart], secret[shortestSecretStart:]
	parts := strings.Split(text, start)
	for i := 1; i < len(parts); i++ {
		parts[i] = parts[i][commonPrefixLength(parts[i], rest):]
	}
	return strings.Join(parts, hiddenSecret)
}

func commonPrefixLength(a, b string) int {
	n := 0
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// hideError drops the chain of causes from an error that has a secret, since they have it too.
func (s secrets) hideError(err error) error {
	if err == nil || s.hide(err.Error()) == err.Error() {
		return err
	}
	e := problem.From(err)
	return &problem.Error{Code: e.Code, Message: s.hide(e.Message), Hint: s.hide(e.Hint)}
}
