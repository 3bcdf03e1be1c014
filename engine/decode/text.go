package decode

import (
	"strings"
)

// Text reads ASCII from registers. Bytes that are not printable are left out,
// which takes care of padding and of one character to a register.
func Text(data []byte, order Order) string {
	text := make([]byte, 0, len(data))
	for i := range data {
		if b := data[order.place(i, len(data))]; b >= ' ' && b <= '~' {
			text = append(text, b)
		}
	}
	return strings.TrimSpace(string(text))
}

// PutText writes text into registers and pads it with NULs.
func PutText(data []byte, text string, order Order) {
	clear(data)
	for i := range min(len(data), len(text)) {
		data[order.place(i, len(data))] = text[i]
	}
}
