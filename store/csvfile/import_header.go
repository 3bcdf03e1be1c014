package csvfile

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"meterhost/store/problem"
)

// role is what a column of an imported file is for.
type role int

const (
	roleTime role = iota
	roleDate
	roleSite
	roleMeter
	roleQuantity
	roleValue
	roleUnit
	roleSerial
	roleRemark
	roles // how many there are

	noRole role = -1
)

func (r role) String() string { return roleNames[r][0] }

func (r role) tellsTime() bool { return r == roleTime || r == roleDate }

// roleNames has the titles that give a column each role. The first is our own.
var roleNames = [roles][]string{
	roleTime: {
		"time", "timestamp", "time_stamp", "datetime", "date_time", "zeit", "uhrzeit", "zeitpunkt", "zeitstempel",
	},
	roleDate:     {"date", "day", "reading_date", "datum"},
	roleSite:     {"site", "standort"},
	roleMeter:    {"meter", "meter_name", "zähler"},
	roleQuantity: {"quantity", "messgröße"},
	roleValue:    {"value", "reading", "meter_reading", "wert", "zählerstand"},
	roleUnit:     {"unit", "units", "einheit"},
	roleSerial:   {"serial", "serial_number", "serial_no", "seriennummer"},
	roleRemark:   {"note", "notes", "comment", "comments", "remark", "remarks", "bemerkung"},
}

var (
	unitSuffix = regexp.MustCompile(`^(.*?)\s*[(\[]\s*(.*?)\s*[)\]]$`)
	separators = regexp.MustCompile(`[\s\x{a0}/._-]+`)
)

// valueColumn holds numbers. What its header does not say, the row or the
// options do.
type valueColumn struct {
	index                 int
	meter, quantity, unit string
}

// identifier turns "Energy Import" into energy_import.
func identifier(text string) string {
	return strings.Trim(separators.ReplaceAllString(strings.ToLower(text), "_"), "_")
}

// resolveTitle returns what a title stands for, after any renaming, and its unit.
func (im *Importer) resolveTitle(title string) (name, unit string) {
	for _, spec := range im.options.Columns {
		if ours, theirs, ok := strings.Cut(spec, "="); ok && strings.EqualFold(trim(theirs), title) {
			name, unit = cutHeaderUnit(trim(ours))
			_, theirUnit := cutHeaderUnit(title)
			return name, cmp.Or(unit, theirUnit)
		}
	}
	return cutHeaderUnit(title)
}

// cutHeaderUnit splits "power (kW)" or "power [kW]" in two.
func cutHeaderUnit(title string) (name, unit string) {
	if m := unitSuffix.FindStringSubmatch(title); m != nil {
		return m[1], m[2]
	}
	return title, ""
}

func roleOf(name string) role {
	name = identifier(name)
	for r, names := range roleNames {
		if slices.Contains(names, name) {
			return role(r)
		}
	}
	return noRole
}

// isHeader tells the header from a title line such as "Date:,2026-10-25".
func (im *Importer) isHeader(cells []string) bool {
	timed := false
	for _, cell := range cells {
		name, _ := im.resolveTitle(cell)
		timed = timed || roleOf(name).tellsTime()
		if readTimestamp(cell).dates.valid != 0 {
			return false
		}
	}
	return timed && len(cells) > 1
}

// readHeader finds out what each column is for.
func (im *Importer) readHeader(titles []string) error {
	others, err := im.assignRoles(titles)
	if err != nil {
		return err
	}
	hasMeter := im.columns[roleMeter] >= 0 || im.options.Meter != ""
	hasQuantity := im.columns[roleQuantity] >= 0 || im.options.Quantity != ""
	switch {
	case im.values != nil: // a column is titled as that of the values
		for _, c := range others {
			im.note("the column %q was left out", titles[c.index])
		}
	case others == nil, im.columns[roleQuantity] >= 0 && hasMeter:
		return problem.Invalidf("no column holds the values").
			WithHint("name it value, or give --columns value=ITS-NAME")
	case !hasMeter && hasQuantity: // a column for each meter
		for _, c := range others {
			im.values = append(im.values, valueColumn{index: c.index, meter: c.quantity, unit: c.unit})
		}
		hasMeter = true
	case hasQuantity && len(others) == 1 && !im.isQuantity(others[0].quantity): // the values, under any title
		others[0].quantity = ""
		im.values = others
	case hasQuantity:
		return problem.Invalidf("--quantity does not say which column holds the values").
			WithHint("give --columns value=ITS-NAME, or leave it out if the columns are named after quantities")
	default: // a column for each quantity
		im.values = others
		hasQuantity = true
	}
	if !hasMeter {
		return problem.Invalidf("no column names the meter").
			WithHint("give --meter, or --columns meter=ITS-NAME, or --quantity if each column is a meter")
	}
	if !hasQuantity {
		return problem.Invalidf("no column names the quantity").
			WithHint("give --quantity, such as --quantity energy_import")
	}
	return nil
}

// assignRoles returns the columns that have no role, each with its title as its quantity.
func (im *Importer) assignRoles(titles []string) (others []valueColumn, err error) {
	for r := range im.columns {
		im.columns[r] = -1
	}
	for i, title := range titles {
		name, unit := im.resolveTitle(title)
		r := roleOf(name)
		if title == "" || r == roleRemark || im.ignores(title) {
			continue
		}
		// The store may have a quantity that is named "value" or "reading".
		namesQuantity := r == roleValue && im.columns[roleQuantity] < 0 && im.customQuantities[name] != nil
		if r == noRole || namesQuantity {
			others = append(others, valueColumn{index: i, quantity: name, unit: unit})
			continue
		}
		if earlier := im.columns[r]; earlier >= 0 {
			return nil, problem.Invalidf("both %q and %q could hold the %s", titles[earlier], title, r).
				WithHint("rename one, or leave it out with --ignore")
		}
		im.columns[r] = i
		if r == roleValue {
			im.values = []valueColumn{{index: i, unit: unit}}
		}
		if r.tellsTime() && (strings.EqualFold(unit, "UTC") || strings.EqualFold(unit, "GMT")) {
			im.options.Timezone = "UTC"
		}
	}
	return others, nil
}

func (im *Importer) ignores(title string) bool {
	return slices.ContainsFunc(im.options.Ignore, func(name string) bool { return strings.EqualFold(name, title) })
}

// cell returns a row's cell of a role, or "" if no column has that role.
func (im *Importer) cell(cells []string, r role) string {
	if im.columns[r] < 0 {
		return ""
	}
	return cells[im.columns[r]]
}
