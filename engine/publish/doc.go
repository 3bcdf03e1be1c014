// Package publish forwards a site's stored readings to an MQTT broker, PostgreSQL
// or InfluxDB. docs/publish.md has the topics, payloads and tables, which are a
// contract.
//
// The store is the queue. A Forwarder follows its feed with a cursor that moves
// only past what the target has acknowledged, and saves that cursor now and then,
// so a reading arrives at least once. A sink speaks one protocol, and says of each
// failure whether the target or the readings are at fault. For Home Assistant, a
// dashboard follows the same feed and keeps the present value of each sensor.
//
// The package knows nothing of the host, buses or JavaScript.
package publish
