package js

import (
	"errors"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"meterhost/store/problem"
)

// MaxFile is the largest script or driver file, in bytes.
const MaxFile = 8 << 20

// dosEndOfFile is Ctrl-Z, with which some Windows tools end a file.
const dosEndOfFile = "\x1a"

// ReadText reads a file in UTF-8, UTF-16 or Windows-1252.
func ReadText(path string) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", cannotRead(path, err)
	}
	if !info.Mode().IsRegular() || info.Size() > MaxFile {
		return "", problem.Invalidf("%s is not a file of at most %d MB", path, MaxFile>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", cannotRead(path, err)
	}
	decoder := unicode.BOMOverride(guessEncoding(data).NewDecoder())
	text, _, err := transform.Bytes(decoder, data)
	return strings.TrimSuffix(string(text), dosEndOfFile), err
}

// cannotRead drops the outer error of package os, which would repeat the path.
func cannotRead(path string, err error) error {
	return problem.Invalidf("cannot read %s: %w", path, errors.Unwrap(err))
}

// guessEncoding is for a file with no byte-order mark. Code starts with an ASCII
// character, of which one byte is zero in UTF-16.
func guessEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case utf8.Valid(data):
		return unicode.UTF8
	}
	return charmap.Windows1252
}
