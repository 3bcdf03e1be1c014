package reading

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"meterhost/store/problem"
)

// MaxName is the longest name of a site, meter, job, tag or quantity, in bytes.
const MaxName = 200

var quantityName = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)

// CheckName refuses a name that could not be told from another on a bill. What
// says whose name it is, such as "meter".
func CheckName(what, name string) error {
	switch {
	case name == "":
		return problem.Invalidf("the %s name is empty", what)
	case len(name) > MaxName:
		return problem.Invalidf("the %s name %.30q… is longer than %d bytes", what, name, MaxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return problem.Invalidf("the %s name %q has a control character", what, name).WithHint("use printable text")
	case strings.TrimSpace(name) != name:
		return problem.Invalidf("the %s name %q starts or ends with a space", what, name).WithHint("remove it")
	}
	return nil
}

// CheckQuantityName refuses a name that does not look like the vocabulary's.
func CheckQuantityName(name string) error {
	if len(name) > MaxName || !quantityName.MatchString(name) {
		return problem.Invalidf("%.40q cannot name a quantity", name).
			WithHint("use small letters, digits and _, as in water_volume")
	}
	return nil
}
