package bindings

import (
	"context"
	"errors"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// addHookTo returns onError or onRecover.
func (r *Runtime) addHookTo(hooks *[]goja.Callable) func(call) goja.Value {
	return func(c call) goja.Value {
		hook, ok := goja.AssertFunction(c.Argument(0))
		if !ok || r.job != "" {
			r.Throw(problem.Invalidf("a hook takes a function, at the top level of the script"))
		}
		*hooks = append(*hooks, hook)
		return goja.Undefined()
	}
}

// notify calls each hook for an alarm, also after one has failed.
func (r *Runtime) notify(ctx context.Context, alarm api.Alarm) error {
	hooks := r.recoverHooks
	if alarm.Error != nil {
		hooks = r.errorHooks
	}
	var errs []error
	for _, hook := range hooks {
		_, err := r.Run(ctx, func() (goja.Value, error) { return hook(goja.Undefined(), r.alarmObject(alarm)) })
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (r *Runtime) alarmObject(alarm api.Alarm) *goja.Object {
	object := r.ordered(
		"site", r.site,
		"kind", alarm.Kind,
		"name", alarm.Name,
		"time", r.Date(alarm.Time),
	)
	if alarm.Error != nil {
		r.set(object, "code", string(alarm.Error.Code))
		r.set(object, "message", alarm.Error.Error())
	}
	return object
}
