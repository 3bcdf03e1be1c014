package host

import (
	"slices"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/reading"
)

func TestAnImportLeavesTheZoneOfAHostedSite(t *testing.T) {
	r := newRig(t, "2026-10-01 00:00", func(*rig, api.Caller) {})
	hosted, err := r.opened.Sites()
	if err != nil || len(hosted) != 1 {
		t.Fatal(hosted, err)
	}
	imported := reading.Site{Name: "annex", Timezone: "Asia/Tokyo"}
	err = r.declareImported(r.opened, []reading.Site{imported, {Name: hosted[0].Name, Timezone: "Asia/Tokyo"}})
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := r.opened.Sites(); !slices.Equal(got, []reading.Site{imported, hosted[0]}) {
		t.Errorf("the sites are %v", got)
	}
}
