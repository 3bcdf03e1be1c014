package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"

	"github.com/peterh/liner"
)

// lineEditor reads the REPL's lines from the terminal, with completion and history.
type lineEditor struct {
	state *liner.State
	// The terminal is in editingMode only during a prompt. Between prompts it is as it
	// was found, in case the process is killed.
	foundMode, editingMode liner.ModeApplier
	// historyPath is empty if there is no place for the history, which then lasts for this REPL only.
	historyPath string
}

// openLineEditor needs a terminal. Complete gets the line up to the cursor, and returns
// the words that could end it, with the part that comes before them.
func openLineEditor(complete func(line string) (head string, words []string)) *lineEditor {
	e := &lineEditor{historyPath: prepareHistoryPath()}
	e.foundMode, _ = liner.TerminalMode() // it fails only for what is no terminal
	e.state = liner.NewLiner()
	e.editingMode, _ = liner.TerminalMode()

	e.state.SetCtrlCAborts(true)
	e.state.SetMultiLineMode(true)
	e.state.SetTabCompletionStyle(liner.TabPrints)
	e.state.SetWordCompleter(func(line string, cursor int) (head string, words []string, tail string) {
		characters := []rune(line)
		head, words = complete(string(characters[:cursor]))
		return head, words, string(characters[cursor:])
	})
	if history, err := os.ReadFile(e.historyPath); err == nil {
		_, _ = e.state.ReadHistory(bytes.NewReader(history)) // a damaged file gives its first lines
	}
	return e
}

// prepareHistoryPath makes the history's folder. It returns "" if it cannot.
func prepareHistoryPath() string {
	config, err := os.UserConfigDir()
	if err != nil {
		return ""
	}
	dir := filepath.Join(config, "meterhost")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return ""
	}
	return filepath.Join(dir, "history")
}

func (e *lineEditor) prompt(prompt string) (string, error) {
	// A terminal that is gone fails the prompt itself.
	_ = e.editingMode.ApplyMode()
	defer func() { _ = e.foundMode.ApplyMode() }()
	line, err := e.state.Prompt(prompt)
	e.remember(line)
	return line, err
}

func (e *lineEditor) remember(line string) {
	if strings.TrimSpace(line) == "" {
		return
	}
	e.state.AppendHistory(line)
	if e.historyPath == "" {
		return
	}
	var history bytes.Buffer
	if _, err := e.state.WriteHistory(&history); err == nil {
		_ = os.WriteFile(e.historyPath, history.Bytes(), 0o600) // the REPL works without it
	}
}

func (e *lineEditor) close() { e.state.Close() }
