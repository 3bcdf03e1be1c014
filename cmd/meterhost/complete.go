package main

import (
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/engine/modbus/meter"
	"meterhost/store/reading"
)

func complete(cmd *cobra.Command, flag string, fn cobra.CompletionFunc) {
	_ = cmd.RegisterFlagCompletionFunc(flag, fn) // the flag has just been defined
}

func choices(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

func (a *app) completeModels(_ *cobra.Command, _ []string, start string) (words []string, _ cobra.ShellCompDirective) {
	models, _ := a.library.All() // with none, files are offered
	for _, m := range models {
		if strings.HasPrefix(m.Name, start) {
			words = append(words, m.Name+"\t"+m.Title)
		}
	}
	return words, cobra.ShellCompDirectiveDefault
}

func completeVocabulary(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return reading.Names(), cobra.ShellCompDirectiveNoFileComp
}

// afterBus completes the start of a bus, and then words that depend on the model.
func (a *app) afterBus(t *target, words func(*cobra.Command, *meter.Model) ([]string, cobra.ShellCompDirective)) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return []string{"tcp://", "rtu://", "ascii://", "rtu+tcp://", "ascii+tcp://", "sim://"}, cobra.ShellCompDirectiveNoSpace | cobra.ShellCompDirectiveNoFileComp
		}
		model, _, err := a.library.Load(t.model)
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return words(cmd, model)
	}
}

func completeQuantities(cmd *cobra.Command, m *meter.Model) (words []string, _ cobra.ShellCompDirective) {
	quantities, _ := m.Quantities(cmd.Context()) // if only a meter can tell, there is nothing to offer
	for _, q := range quantities {
		words = append(words, q.Name+"\t"+q.Unit)
	}
	return words, cobra.ShellCompDirectiveNoFileComp
}

func completeSettings(_ *cobra.Command, m *meter.Model) (words []string, _ cobra.ShellCompDirective) {
	for _, name := range slices.Sorted(maps.Keys(m.Settings)) {
		words = append(words, name+"=\t"+m.Settings[name].Help)
	}
	return words, cobra.ShellCompDirectiveNoSpace | cobra.ShellCompDirectiveNoFileComp
}
