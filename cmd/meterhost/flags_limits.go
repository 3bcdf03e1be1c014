package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"meterhost/bindings"
	"meterhost/bindings/driver"
	"meterhost/engine/host"
	"meterhost/store/problem"
)

// limitFlags are the flags of every command that runs site scripts.
type limitFlags struct {
	jobTimeout time.Duration
	memory     string
}

func (l *limitFlags) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.DurationVar(&l.jobTimeout, "job-timeout", host.DefaultJobTimeout,
		"the longest that a job, or a script's top level, may run")
	f.StringVar(&l.memory, "memory-limit", "256MB",
		"the most memory that the process of a script or driver may use, in `MB` or GB")
}

func (l *limitFlags) apply(config *host.Config) error {
	memory, err := parseMemoryLimit(l.memory)
	if err != nil {
		return err
	}
	if l.jobTimeout <= 0 {
		return problem.Invalidf("--job-timeout must be more than 0")
	}
	config.JobTimeout = l.jobTimeout
	config.Scripts = &bindings.Scripts{Memory: memory}
	config.Protocols = protocols(config.Clock, &driver.Library{Memory: memory})
	return nil
}

// parseMemoryLimit returns the bytes of a size such as 256, 256M, 256MB or 1GiB.
func parseMemoryLimit(text string) (int64, error) {
	const leastMegabytes = 32
	const numberBits = 24 // few enough that the bytes cannot overflow
	number := strings.TrimRight(strings.ToUpper(text), "IB")
	number, inGigabytes := strings.CutSuffix(number, "G")
	number = strings.TrimSuffix(number, "M")
	megabytes, err := strconv.ParseInt(number, 10, numberBits)
	if inGigabytes {
		megabytes *= 1024
	}
	if err != nil || megabytes < leastMegabytes {
		return 0, problem.Invalidf("--memory-limit cannot be %q", text).WithHint("give at least %dMB", leastMegabytes)
	}
	return megabytes << 20, nil
}
