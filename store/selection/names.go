package selection

import (
	"slices"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// NameRule says what a word in Selection.Meters stands for. The rules differ only for a
// word with a *, which a meter's name may hold too.
type NameRule int

const (
	// PatternsPerSite takes a word for a pattern, except at a site with a meter of that very name.
	PatternsPerSite NameRule = iota
	// Patterns takes a word for a pattern, unless any selected site has a meter of that very name.
	Patterns
	// ExactNames never takes a word for a pattern.
	ExactNames
)

// Sites picks the named site, or all if the name is empty.
func (r Rules) Sites(sites []reading.Site, name string) ([]reading.Site, error) {
	switch {
	case r.OneSite && len(sites) == 0:
		return nil, problem.Invalidf("there is no site yet").WithHint("run a site script, or import readings")
	case r.OneSite && len(sites) > 1 && name == "":
		return nil, problem.Invalidf("there are %d sites", len(sites)).
			WithHint("name one, as in site=%s", sites[0].Name)
	case name == "":
		return sites, nil
	}
	var names []string
	for _, site := range sites {
		if site.Name == name {
			return []reading.Site{site}, nil
		}
		names = append(names, site.Name)
	}
	return nil, problem.Unknown("site", name, names)
}

// CheckMeters refuses a word that stands for none of the names.
func (r Rules) CheckMeters(words, names []string) error {
	exact := r.Names == ExactNames
	for i, word := range words {
		if exact && word == "" {
			return problem.Invalidf("the query needs a meter").WithHint("as in meter=main")
		}
		found := slices.ContainsFunc(names, func(name string) bool {
			return name == word || !exact && reading.Match(words[i:i+1], name)
		})
		if !found {
			distinct := slices.Compact(slices.Sorted(slices.Values(names)))
			return problem.Unknown("meter", word, distinct)
		}
	}
	return nil
}

// chooseMeters fills in each site's Meters from its AllMeters.
func (r Rules) chooseMeters(sites []Site, words []string) error {
	if len(words) == 0 {
		for i := range sites {
			sites[i].Meters = sites[i].AllMeters
		}
		return nil
	}
	allNames := meterNames(sites)
	if err := r.CheckMeters(words, allNames); err != nil {
		return err
	}
	patterns := without(words, allNames)
	for i := range sites {
		if r.Names == PatternsPerSite {
			patterns = without(words, meterNames(sites[i:i+1]))
		}
		for _, m := range sites[i].AllMeters {
			matches := len(patterns) > 0 && reading.Match(patterns, m.Name)
			if matches || slices.Contains(words, m.Name) {
				sites[i].Meters = append(sites[i].Meters, m)
			}
		}
	}
	return nil
}

func meterNames(sites []Site) []string {
	var names []string
	for _, site := range sites {
		for _, m := range site.AllMeters {
			names = append(names, m.Name)
		}
	}
	return names
}

// without returns the words that are not among the names.
func without(words, names []string) []string {
	return slices.DeleteFunc(slices.Clone(words), func(word string) bool { return slices.Contains(names, word) })
}

// CheckQuantities refuses a pattern that matches no quantity. Stored has the names of
// those that the selected meters have readings of.
func (r Rules) CheckQuantities(patterns, stored []string) error {
	if r.StoredQuantities {
		return reading.CheckPatterns(patterns, stored)
	}
	return reading.CheckPatterns(patterns, slices.Concat(stored, reading.Names()))
}

// FindQuantity returns the quantity of that very name among a meter's stored ones.
func FindQuantity(name string, stored []*reading.Quantity) (*reading.Quantity, error) {
	var names []string
	for _, q := range stored {
		if q.Name == name {
			return q, nil
		}
		names = append(names, q.Name)
	}
	return nil, problem.Unknown("quantity", name, names)
}
