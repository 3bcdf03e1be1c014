package protocol

import "context"

// Registers is a Meter whose registers can be read and written with no driver.
type Registers interface {
	// Raw returns what a read has brought, packed like the request's Data.
	Raw(ctx context.Context, request RawRequest, guard WriteGuard) ([]byte, error)
}

// RawRequest is a read or a write of registers or coils.
type RawRequest struct {
	Function uint8  `json:"function"`
	Address  uint16 `json:"address"`
	Count    uint16 `json:"count"`
	// Data is what a write carries: registers high byte first, coils lowest bit first.
	Data []byte `json:"data,omitempty"`
	// Confirm allows a write that erases data.
	Confirm bool `json:"confirm,omitempty"`
}

// Answer is a read with the registers or the refusal that it brought. Coils are 0 or 1.
type Answer struct {
	Function  uint8    `json:"function"`
	Address   uint16   `json:"address"`
	Count     uint16   `json:"count"`
	Words     []uint16 `json:"words,omitempty"`
	Exception uint8    `json:"exception,omitempty"`
}
