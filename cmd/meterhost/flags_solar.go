package main

import (
	"strings"

	"github.com/spf13/cobra"

	"meterhost/store/problem"
	"meterhost/store/reading"
	"meterhost/store/sharing"
)

// solarFlags say how a plant's output is shared.
type solarFlags struct {
	given sharing.Plan
	keys  []string
}

func (s *solarFlags) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&s.given.Plant, "solar", "", "share the output of this `meter` among tenants")
	f.StringVar(&s.given.Quantity, "solar-quantity", "", "the plant's `counter` of output (default energy_export)")
	f.StringSliceVar(&s.given.Among, "among", nil, "the tenants' `meters`, which share in proportion to their use")
	f.StringArrayVar(&s.keys, "key", nil, "a tenant's fixed share, as `METER=SHARE`; in place of --among")
}

// plan returns nil if none of the flags is given.
func (s *solarFlags) plan() (*sharing.Plan, error) {
	plan := s.given
	if plan.Plant == "" && plan.Quantity == "" && len(plan.Among)+len(s.keys) == 0 {
		return nil, nil
	}
	if plan.Plant == "" {
		return nil, problem.Invalidf("no plant is given").WithHint("name its meter with --solar")
	}
	for _, key := range s.keys {
		equals := strings.LastIndex(key, "=") // a meter's name may have one too
		share, err := reading.ParseDecimal(key[equals+1:])
		if equals < 1 || err != nil {
			return nil, problem.Invalidf("%.40q is not a key", key).WithHint("write it as flat-1=0.6")
		}
		if _, twice := plan.Keys[key[:equals]]; twice {
			return nil, problem.Invalidf("%.40q has two keys", key[:equals]).WithHint("leave one out")
		}
		if plan.Keys == nil {
			plan.Keys = map[string]reading.Decimal{}
		}
		plan.Keys[key[:equals]] = share
	}
	return &plan, nil
}
