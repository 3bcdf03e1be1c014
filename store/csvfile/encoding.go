package csvfile

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"meterhost/store/problem"
)

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

	encodingNoise = regexp.MustCompile(`[-_ ]|windows|ibm|code ?page|^cp`)
)

func encodingKey(name string) string {
	return encodingNoise.ReplaceAllString(strings.ToLower(name), "")
}

// encodingNamed returns nil for no name.
func encodingNamed(name string) (encoding.Encoding, error) {
	key := encodingKey(name)
	common := map[string]encoding.Encoding{
		"utf8": encoding.Nop, "utf16": utf16LE, "utf16le": utf16LE, "utf16be": utf16BE,
		"latin1": charmap.Windows1252, "macroman": charmap.Macintosh,
	}
	if e, ok := common[key]; ok || name == "" {
		return e, nil
	}
	for _, e := range charmap.All {
		if encodingKey(fmt.Sprint(e)) == key {
			return e, nil
		}
	}
	return nil, problem.Invalidf("unknown encoding %.40q", name).
		WithHint("use utf-8, utf-16, utf-16be, or a code page such as windows-1252, iso-8859-2, cp850 or macintosh")
}

// decoded returns r as UTF-8. A byte-order mark overrides the stated encoding. If
// nothing tells the encoding, r comes back as it is, and known is false.
func decoded(r io.Reader, stated string) (_ io.Reader, known bool, err error) {
	const headSize = 512
	e, err := encodingNamed(stated)
	if err != nil {
		return nil, false, err
	}
	buffered := bufio.NewReaderSize(r, bufferSize)
	peeked, _ := buffered.Peek(headSize) // a read error comes again at the next read
	head := string(peeked)
	if isArchive(head) {
		return nil, false, problem.Invalidf("the file is a workbook or an archive, not CSV").
			WithHint("save or unpack it as CSV")
	}
	e = detectEncoding(head, e)
	if e == nil || e == encoding.Nop {
		return buffered, e != nil, nil
	}
	return e.NewDecoder().Reader(buffered), true, nil
}

// isArchive knows ZIP, in which workbooks come, the older format of Excel, and gzip.
func isArchive(head string) bool {
	return strings.HasPrefix(head, "PK\x03\x04") ||
		strings.HasPrefix(head, "\xd0\xcf\x11\xe0") ||
		strings.HasPrefix(head, "\x1f\x8b")
}

// detectEncoding goes by the byte-order mark. With no mark and no stated encoding, it knows
// UTF-16 by the zero bytes that ASCII has in it. The result may be nil.
func detectEncoding(head string, stated encoding.Encoding) encoding.Encoding {
	var zeros [2]int // at even and at odd places
	for i := range len(head) {
		if head[i] == 0 {
			zeros[i%2]++
		}
	}
	looksLittleEndian := stated == nil && zeros[1] > len(head)/4
	looksBigEndian := stated == nil && zeros[0] > len(head)/4
	switch {
	case strings.HasPrefix(head, "\xef\xbb\xbf"):
		return encoding.Nop
	case strings.HasPrefix(head, "\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case strings.HasPrefix(head, "\xff\xfe"), looksLittleEndian:
		return utf16LE
	case strings.HasPrefix(head, "\xfe\xff"), looksBigEndian:
		return utf16BE
	}
	return stated
}

// fromWindows1252 decodes a line that is not UTF-8. It refuses what is unlikely
// to be Western European text: damaged UTF-8, unassigned bytes, or words of
// accented letters only.
func fromWindows1252(line string) (string, bool) {
	const maxAccentsInARow = 3
	isMultiByte := func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }
	if strings.ContainsFunc(line, isMultiByte) {
		return "", false
	}
	text, err := charmap.Windows1252.NewDecoder().String(line)
	accents := 0
	for _, r := range text {
		if r < utf8.RuneSelf {
			accents = 0
			continue
		}
		accents++
		unassigned := r == utf8.RuneError || r < '\u00a0'
		if unassigned || accents > maxAccentsInARow {
			return "", false
		}
	}
	return text, err == nil
}
