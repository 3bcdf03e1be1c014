package bindings

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/period"
)

// defaultSiteName is the file's name without its extension. With no script there is no name.
func defaultSiteName(path string) string {
	if path == "" {
		return ""
	}
	return strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
}

// Site returns the site's name. It is empty if there is no script and site() has given none.
func (r *Runtime) Site() string { return r.site }

// Zone returns the site's time zone.
func (r *Runtime) Zone() *time.Location { return r.zone }

func (r *Runtime) setSite(c call) goja.Value {
	var site api.Site
	r.AtMost(c, 1, "site({ name, timezone })")
	r.Required("the argument of site()", c.Argument(0), &site)
	r.refuseUndefined(c.Argument(0), "name", "timezone")
	site = Ask(r, api.SetSite, site)
	r.site = site.Name
	if site.Timezone != "" {
		zone, err := period.Zone(site.Timezone)
		r.Check(err)
		r.zone = zone
		setProcessZone(zone)
	}
	return r.ordered("name", site.Name)
}

// setProcessZone makes Date follow a zone. goja knows only the process's, and a
// process has one site.
func setProcessZone(zone *time.Location) {
	_ = time.Local.String() // it is loaded on first use, which must not come after this
	*time.Local = *zone
}
