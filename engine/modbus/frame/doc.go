// Package frame is Modbus as bytes: requests, replies, exceptions and the three
// framings, for clients and servers. It works on byte slices and knows no port,
// clock or meter.
//
// A [Request] becomes a PDU, which is the function code and what follows it. A [Frame] adds the
// unit id, and a [Framing] wraps that for the wire.
package frame
