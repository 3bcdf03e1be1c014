package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"meterhost/store/problem"
)

// unlimited stands for the most arguments of a command that takes any number.
const unlimited = -1

// arguments accepts from least to most arguments.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least {
			return fmt.Errorf("an argument is missing: write %s", strings.TrimSuffix(cmd.UseLine(), " [flags]"))
		}
		if most != unlimited && len(args) > most {
			return fmt.Errorf("unexpected argument %q", args[most])
		}
		return nil
	}
}

// suggestFlag adds the nearest flag to the error for an unknown one.
func suggestFlag(cmd *cobra.Command, err error) error {
	name, isUnknown := strings.CutPrefix(err.Error(), "unknown flag: --")
	if !isUnknown {
		return err
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	if nearest, found := problem.Nearest(name, names); found {
		return fmt.Errorf("%w: did you mean --%s?", err, nearest)
	}
	return err
}

// group makes a command of its subcommands. It runs only if none of them is named.
func group(cmd *cobra.Command, subcommands ...*cobra.Command) *cobra.Command {
	cmd.AddCommand(subcommands...)
	// The error is to be about the mistyped subcommand, and not about its flags.
	cmd.Args = cobra.ArbitraryArgs
	cmd.FParseErrWhitelist.UnknownFlags = true
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		var names []string
		for _, sub := range subcommands {
			names = append(names, sub.Name())
		}
		if len(args) == 0 {
			return problem.Invalidf("%s needs one of %s", cmd.Name(), strings.Join(names, ", "))
		}
		return problem.Unknown("subcommand", args[0], names)
	}
	return cmd
}
