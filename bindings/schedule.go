package bindings

import (
	"context"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func (r *Runtime) schedule(c call) goja.Value {
	const usage = "schedule(name, cron, options?, function)"
	r.AtMost(c, 4, usage)
	options, function := goja.Undefined(), c.Argument(2)
	if len(c.Arguments) == 4 {
		options, function = c.Argument(2), c.Argument(3)
	}
	run, ok := goja.AssertFunction(function)
	if !ok {
		r.Throw(problem.Invalidf("the job lacks its name, cron line or function").WithHint("write %s", usage))
	}
	if isGenerator(function.ToObject(r.VM)) {
		r.Throw(problem.Invalidf("a generator would never run: remove the * after function"))
	}
	var job api.Job
	r.Required("the job's name", c.Argument(0), &job.Name)
	r.Required("the cron line", c.Argument(1), &job.Cron)
	r.Optional("the job's options", options, &job.JobOptions)
	Ask(r, api.AddJob, job)
	r.jobs[job.Name] = run
	return goja.Undefined()
}

func isGenerator(function *goja.Object) bool {
	kind := function.GetSymbol(goja.SymToStringTag)
	return kind != nil && kind.String() == "GeneratorFunction"
}

// runJob calls the function that schedule() was given.
func (r *Runtime) runJob(ctx context.Context, run api.JobRun) error {
	r.job = run.Name
	defer func() { r.job = "" }()
	_, err := r.Run(ctx, func() (goja.Value, error) {
		argument := r.ordered("name", run.Name, "due", r.Date(run.Due))
		return r.jobs[run.Name](goja.Undefined(), argument)
	})
	return err
}
