package js

import (
	"path/filepath"
	"strings"
	"testing"

	"meterhost/store/problem"
)

func TestTextIsReadAsEditorsSaveIt(t *testing.T) {
	for encoding, data := range map[string]string{
		"UTF-8":                "a\xe2\x82\xac",
		"UTF-8 with a mark":    "\xef\xbb\xbfa\xe2\x82\xac",
		"UTF-16LE":             "a\x00\xac\x20",
		"UTF-16LE with a mark": "\xff\xfea\x00\xac\x20",
		"UTF-16BE":             "\x00a\x20\xac",
		"UTF-16BE with a mark": "\xfe\xff\x00a\x20\xac",
		"Windows-1252":         "a\x80",
		"with Ctrl-Z":          "a\x80\x1a",
	} {
		path := filepath.Join(t.TempDir(), "a.js")
		save(t, path, data)
		if text, err := ReadText(path); text != "a€" || err != nil {
			t.Errorf("%s gives %q, %v", encoding, text, err)
		}
	}
}

func TestOnlyFilesOfASaneSizeAreRead(t *testing.T) {
	dir := t.TempDir()
	large := filepath.Join(dir, "large.js")
	save(t, large, strings.Repeat(" ", 8<<20+1))
	for _, path := range []string{dir, large, filepath.Join(dir, "missing.js")} {
		_, err := ReadText(path)
		if problem.CodeOf(err) != problem.Invalid || strings.Count(err.Error(), path) != 1 {
			t.Errorf("%s gives %v", path, err)
		}
	}
}
