package csvfile

import (
	"cmp"
	"maps"
	"slices"

	"golang.org/x/text/unicode/norm"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Catalog is the part of the store that tells an import the sites' zones and the
// quantities outside the vocabulary.
type Catalog interface {
	Sites() ([]reading.Site, error)
	Meters(site string) ([]reading.Meter, error)
	Quantities(site, meter string) ([]*reading.Quantity, error)
}

// loadCatalog learns the names, zones and quantities that the store already has.
func (im *Importer) loadCatalog(catalog Catalog) error {
	sites, err := catalog.Sites()
	if err != nil {
		return err
	}
	if len(sites) == 1 {
		im.onlySite = sites[0].Name
	}
	for _, site := range sites {
		im.siteZones[im.spelling(site.Name)] = site.Timezone
		meters, err := catalog.Meters(site.Name)
		if err != nil {
			return err
		}
		for _, m := range meters {
			im.knownMeters = append(im.knownMeters, im.spelling(m.Name))
			quantities, err := catalog.Quantities(site.Name, m.Name)
			if err != nil {
				return err
			}
			for _, q := range quantities {
				im.customQuantities[q.Name] = q
			}
		}
	}
	return nil
}

// name returns the site, meter or quantity of a row. An option replaces what the
// file says, unless that would merge several into one.
func (im *Importer) name(cells []string, r role, option, fromHeader string) (string, error) {
	written := im.spelling(im.cell(cells, r))
	if option != "" && written != "" {
		im.overridden[r] = cmp.Or(im.overridden[r], written)
		if im.overridden[r] != written {
			return "", problem.Invalidf("--%s would merge %q and %q", r, im.overridden[r], written).
				WithHint("leave it out")
		}
	}
	name := im.spelling(cmp.Or(fromHeader, option, written))
	if name == "" && r == roleSite {
		name = im.onlySite
	}
	if name == "" {
		return "", problem.Invalidf("the row names no %s", r).WithHint("fill it in, or give --%s", r)
	}
	if err := im.checkName(r, name); err != nil {
		return "", err
	}
	return name, nil
}

// checkName looks at each name once. It notes a new meter that may be a known one mistyped.
func (im *Importer) checkName(r role, name string) error {
	if im.checkedNames[name] {
		return nil
	}
	if err := reading.CheckName(r.String(), name); err != nil {
		return err
	}
	if r == roleMeter && !slices.Contains(im.knownMeters, name) {
		if nearest, near := problem.Nearest(name, im.knownMeters); near {
			im.note("%q is a new meter, not the known %q", name, nearest)
		}
	}
	im.checkedNames[name] = true
	return nil
}

// spelling returns the known name that differs only in how accents are encoded.
func (im *Importer) spelling(name string) string {
	composed := norm.NFC.String(name)
	if _, ok := im.spellings[composed]; !ok {
		im.spellings[composed] = name
	}
	return im.spellings[composed]
}

// NewSites returns the sites read so far that the catalog lacks, each with the
// zone from the options.
func (im *Importer) NewSites() []reading.Site {
	var sites []reading.Site
	for _, name := range slices.Sorted(maps.Keys(im.sitesRead)) {
		if _, known := im.siteZones[name]; !known {
			sites = append(sites, reading.Site{Name: name, Timezone: im.newSiteZone})
		}
	}
	return sites
}
