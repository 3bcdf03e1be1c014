package main

import (
	"io"
	"log/slog"

	"meterhost/store/problem"
)

// newLogger takes the values of --log-level and --log-format.
func newLogger(w io.Writer, levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(levelName)); err != nil {
		return nil, problem.Unknown("log level", levelName, []string{"debug", "info", "warn", "error"})
	}
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler
	switch format {
	case "text":
		handler = slog.NewTextHandler(w, options)
	case "json":
		handler = slog.NewJSONHandler(w, options)
	default:
		return nil, problem.Unknown("log format", format, []string{"text", "json"})
	}
	return slog.New(newRepeatFilter(handler)), nil
}
