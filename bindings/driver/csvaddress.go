package driver

import (
	"regexp"
	"strconv"
	"strings"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// noFunction stands for an empty function cell.
const noFunction frame.Function = 0

func parseFunction(text string) (frame.Function, error) {
	switch strings.TrimSuffix(strings.ToLower(text), ".0") { // a spreadsheet may write 3 as 3.0
	case "":
		return noFunction, nil
	case "3", "03", "0x03", "fc3", "fc03", "holding":
		return frame.ReadHolding, nil
	case "4", "04", "0x04", "fc4", "fc04", "input":
		return frame.ReadInput, nil
	}
	return noFunction, problem.Invalidf("unknown function %.40q", text).WithHint("use 3 (holding) or 4 (input)")
}

// register is where a row lies on the wire.
type register struct {
	function frame.Function
	address  int
}

var (
	// hexAddress matches 0x1a, $1a and 1ah. One of its groups has the digits.
	hexAddress = regexp.MustCompile(`^(?:0x([0-9a-f]+)|\$([0-9a-f]+)|([0-9a-f]+)h)$`)
	// reference matches 30001, 400001 and 4x0001: the kind of register, and its number from 1.
	reference = regexp.MustCompile(`^([34])x?(\d{4,5})$`)
)

// parseAddress reads an address in lower case, beside the function that its row gives.
func parseAddress(text string, function frame.Function) (register, error) {
	if match := reference.FindStringSubmatch(text); match != nil {
		return parseReference(text, match[1], match[2], function)
	}
	digits := text
	base := 10
	if match := hexAddress.FindStringSubmatch(text); match != nil {
		digits = match[1] + match[2] + match[3]
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 16)
	if err != nil {
		return register{}, problem.Invalidf("cannot read the address %.40q", text).
			WithHint("write 0 to 65535, hex as 0x1A2B, or a reference such as 30001 or 40001")
	}
	// Manuals pad hex with zeros. Up to 9, both readings agree.
	if base == 10 && strings.HasPrefix(text, "0") && n > 9 {
		return register{}, problem.Invalidf("the address %s could be hex or decimal", text).
			WithHint("write 0x%s or %d", text, n)
	}
	if function == noFunction {
		return register{}, problem.Invalidf("the address %s does not tell the function", text).
			WithHint("fill the function column with 3 (holding) or 4 (input)")
	}
	return register{function, int(n)}, nil
}

// parseReference reads a reference, whose text has the kind of register and its number. Five
// digits are a wire address too, so beside a function they could be either.
func parseReference(text, kind, digits string, function frame.Function) (register, error) {
	const maxNumber = 1 << 16
	number, _ := strconv.Atoi(digits) // the pattern has checked them
	if len(text) == 5 && function != noFunction {
		address, _ := strconv.Atoi(text)
		if number == 0 { // which no reference has
			return register{function, address}, nil
		}
		const hint = "for wire address %d write %sx%s or leave the function empty; for wire address %s write 0x%04X"
		return register{}, problem.Invalidf("%s with a function could be a reference or a wire address", text).
			WithHint(hint, number-1, kind, digits, text, address)
	}
	// The first digit is not the function: 3 is for input registers, which function 4 reads.
	implied := frame.ReadHolding
	if kind == "3" {
		implied = frame.ReadInput
	}
	if function != noFunction && function != implied {
		const message = "%s is a reference to function %d, but the row says %d"
		return register{}, problem.Invalidf(message, text, implied, function)
	}
	if number < 1 || number > maxNumber {
		return register{}, problem.Invalidf("the reference %s is out of range", text).
			WithHint("references count from %s0001", kind)
	}
	return register{implied, number - 1}, nil
}
