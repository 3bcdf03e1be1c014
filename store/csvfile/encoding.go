package csvfile

import (
	"bufio"
	"bytes"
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
// nothing tells the encoding, r comes back as it is, and sure is false.
func decoded(r io.Reader, stated string) (_ io.Reader, sure bool, err error) {
	e, err := encodingNamed(stated)
	if err != nil {
		return nil, false, err
	}
	buffered := bufio.NewReaderSize(r, flushSize)
	head, _ := buffered.Peek(512) // a read error comes again at the next read
	starts := func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) }
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case starts("PK\x03\x04"), starts("\xd0\xcf\x11\xe0"), starts("\x1f\x8b"):
		return nil, false, problem.Invalidf("the file is a workbook or an archive, not CSV").WithHint("save or unpack it as CSV")
	case starts("\xef\xbb\xbf"):
		e = encoding.Nop
	case starts("\xff\xfe\x00\x00"):
		e = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), e == nil && zeros[1] > len(head)/4:
		e = utf16LE
	case starts("\xfe\xff"), e == nil && zeros[0] > len(head)/4:
		e = utf16BE
	}
	if e == nil || e == encoding.Nop {
		return buffered, e != nil, nil
	}
	return e.NewDecoder().Reader(buffered), true, nil
}

// fromWindows1252 decodes a line that is not UTF-8. It refuses what is unlikely
// to be Western European text: damaged UTF-8, unassigned bytes, or words of
// accented letters only.
func fromWindows1252(line string) (string, bool) {
	if strings.ContainsFunc(line, func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }) {
		return "", false
	}
	text, err := charmap.Windows1252.NewDecoder().String(line)
	run := 0
	for _, r := range text {
		if run++; r < utf8.RuneSelf {
			run = 0
		}
		if run > 3 || r == utf8.RuneError || r >= 0x80 && r < 0xa0 {
			return "", false
		}
	}
	return text, err == nil
}
