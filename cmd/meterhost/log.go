package main

import (
	"io"
	"log/slog"

	"meterhost/store/problem"
)

func newLogger(w io.Writer, level, format string) (*slog.Logger, error) {
	var least slog.Level
	if least.UnmarshalText([]byte(level)) != nil {
		return nil, problem.Unknown("log level", level, []string{"debug", "info", "warn", "error"})
	}
	var handler slog.Handler
	switch options := (&slog.HandlerOptions{Level: least}); format {
	case "text":
		handler = slog.NewTextHandler(w, options)
	case "json":
		handler = slog.NewJSONHandler(w, options)
	default:
		return nil, problem.Unknown("log format", format, []string{"text", "json"})
	}
	return slog.New(newQuiet(handler)), nil
}
