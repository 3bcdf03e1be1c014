package frame

import "fmt"

// Exception is a device's refusal of a request.
type Exception uint8

// The exceptions that the protocol defines.
const (
	IllegalFunction     Exception = 1
	IllegalAddress      Exception = 2
	IllegalValue        Exception = 3
	DeviceFailure       Exception = 4
	Acknowledge         Exception = 5
	Busy                Exception = 6
	NegativeAcknowledge Exception = 7
	MemoryParity        Exception = 8
	GatewayPath         Exception = 10
	GatewayTarget       Exception = 11
)

var exceptionNames = map[Exception]string{
	IllegalFunction:     "illegal function",
	IllegalAddress:      "illegal data address",
	IllegalValue:        "illegal data value",
	DeviceFailure:       "server device failure",
	Acknowledge:         "acknowledge",
	Busy:                "server device busy",
	NegativeAcknowledge: "negative acknowledge",
	MemoryParity:        "memory parity error",
	GatewayPath:         "gateway path unavailable",
	GatewayTarget:       "gateway target device failed to respond",
}

func (e Exception) Error() string {
	name, ok := exceptionNames[e]
	if !ok {
		name = "not a standard code"
	}
	return fmt.Sprintf("exception %d (%s)", uint8(e), name)
}

// FromGateway reports whether a gateway speaks here, and not the meter behind it.
func (e Exception) FromGateway() bool { return e == GatewayPath || e == GatewayTarget }
