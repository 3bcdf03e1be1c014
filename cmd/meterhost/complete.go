package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"meterhost/store/reading"
)

// These tell the shell what to do besides offering the words.
const (
	offerFilesToo = cobra.ShellCompDirectiveDefault
	offerNoFiles  = cobra.ShellCompDirectiveNoFileComp
	// offerPrefixes is for words that the user goes on typing.
	offerPrefixes = cobra.ShellCompDirectiveNoSpace | cobra.ShellCompDirectiveNoFileComp
)

func complete(cmd *cobra.Command, flag string, fn cobra.CompletionFunc) {
	_ = cmd.RegisterFlagCompletionFunc(flag, fn) // the flag has just been defined
}

func choices(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, offerNoFiles)
}

func (a *app) completeModels(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	models, _ := a.library.All() // with none, only files are offered
	var words []string
	for _, m := range models {
		if strings.HasPrefix(m.Name, typed) {
			words = append(words, cobra.CompletionWithDesc(m.Name, m.Title))
		}
	}
	return words, offerFilesToo
}

func completeVocabulary(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return reading.Names(), offerNoFiles
}

// modelCompletion offers words that depend on --model.
type modelCompletion func(context.Context, *meterModel) ([]string, cobra.ShellCompDirective)

// completeBusThen completes the first argument as a bus, and leaves the others to rest.
func (a *app) completeBusThen(t *target, rest modelCompletion) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return busPrefixes, offerPrefixes
		}
		model, err := a.loadModel(t.model)
		if err != nil {
			return nil, offerNoFiles
		}
		return rest(cmd.Context(), model)
	}
}

func completeQuantities(ctx context.Context, model *meterModel) ([]string, cobra.ShellCompDirective) {
	quantities, _ := model.quantities(ctx) // if only a meter can tell, there is nothing to offer
	var words []string
	for _, q := range quantities {
		words = append(words, cobra.CompletionWithDesc(q.Name, q.Unit))
	}
	return words, offerNoFiles
}

func completeSettings(_ context.Context, model *meterModel) ([]string, cobra.ShellCompDirective) {
	var words []string
	for _, setting := range model.settings() {
		words = append(words, cobra.CompletionWithDesc(setting.name+"=", setting.help))
	}
	return words, offerPrefixes
}
