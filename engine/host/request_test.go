package host

import (
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// withDailyJob returns a rig whose script has a file, and a job that catches up.
func withDailyJob(t *testing.T) *rig {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("yard.js", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	return newRig(t, "2026-03-01 10:00", func(_ *rig, c api.Caller) {
		_, siteErr := api.SetSite.Call(t.Context(), c, api.Site{Name: "yard", Timezone: "UTC"})
		job := api.Job{Name: "day", Cron: "@daily", JobOptions: api.JobOptions{CatchUp: true}}
		_, jobErr := api.AddJob.Call(t.Context(), c, job)
		if err := errors.Join(siteErr, jobErr); err != nil {
			t.Error(err)
		}
	})
}

func TestARequestedRunLeavesTheScheduleAlone(t *testing.T) {
	r := withDailyJob(t)
	r.pass(time.Hour)
	r.program.job = func(api.JobRun) error { return errors.New("no paper") }
	result, err := r.requestJob(t.Context(), api.JobRequest{Script: "yard.js", Name: "day", Due: "2026-03-05"})
	if err != nil || result.Error == nil || result.Error.Message != "no paper" {
		t.Fatalf("%+v, %v", result, err)
	}
	r.work.Wait()
	r.program.job = nil
	r.pass(24 * time.Hour)
	if want := []string{"day 03-05 00:00", "day 03-02 00:00"}; !slices.Equal(r.notes, want) {
		t.Errorf("the script saw %q, want %q", r.notes, want)
	}
	if job := r.Status().Sites[0].Jobs[0]; job.Runs != 1 || job.Failures != 0 {
		t.Errorf("%+v", job)
	}
}

func TestARequestThatCannotBeRunIsRefused(t *testing.T) {
	r := withDailyJob(t)
	expect := func(in api.JobRequest, want problem.Code) {
		t.Helper()
		if _, err := r.requestJob(t.Context(), in); problem.CodeOf(err) != want {
			t.Errorf("%+v: %v, want %s", in, err, want)
		}
	}
	expect(api.JobRequest{Script: "yard.js", Name: "day"}, problem.Conflict) // the schedule has not begun
	r.pass(time.Hour)
	expect(api.JobRequest{Script: "shed.js", Name: "day"}, problem.Conflict)
	expect(api.JobRequest{Script: "yard.js", Name: "week"}, problem.Invalid)
	expect(api.JobRequest{Script: "yard.js", Name: "day", Due: "soon"}, problem.Invalid)
	if len(r.notes) > 0 {
		t.Errorf("the script saw %q", r.notes)
	}
}

func TestATranscriptCountsTheLinesBeyondItsLimit(t *testing.T) {
	var all transcripts
	all.begin("yard")
	all.addLine("shed", api.LogLine{Text: "another site's"})
	for range transcriptLines + 3 {
		all.addLine("yard", api.LogLine{Text: "line"})
	}
	if result := all.end("yard"); len(result.Console) != transcriptLines || result.Omitted != 3 {
		t.Errorf("%d lines, %d omitted", len(result.Console), result.Omitted)
	}
}
