// Package meter reads and configures Modbus meters through their drivers. It compiles a
// driver's register table, plans the reads, and makes sure that no value is decoded by a
// table that has ceased to hold. It does not know what language a driver is written in,
// nor what becomes of a reading.
//
// A [Model] is a loaded driver, and is shared. A [Meter] is one device of that model, and
// holds what has been learned of it. The files are best read in this order:
//
//   - The driver: model.go, quantities.go, parameter.go.
//   - Its table: table.go, row.go, absent.go, sums.go; span.go, field.go, encode.go.
//   - Its access to a meter: io.go, write.go.
//   - Identifying a meter: meter.go, info.go.
//   - Which requests to send: plan.go, layout.go, planner.go.
//   - A reading: read.go, result.go, serial.go.
//   - Meters that refuse what their table has: learnedlimits.go, diagnose.go.
//   - Meters that stay silent instead: liveness.go, ignored.go, knocks.go.
//   - Procedures that write: configure.go, command.go.
//
// A guard is a run of registers that a driver has read with watch: true. The table depends
// on what they hold, so each reading ends by checking them.
package meter
