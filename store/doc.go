// Package store keeps readings, and what belongs with them, in one bbolt file.
//
// It owns the file: its format, its checks, and what happens when the disk is full or
// the file is damaged or taken away. It knows nothing of meters' protocols, bills or
// JavaScript, and starts no goroutine or timer. Its user calls [Store.Maintain] about
// once a minute. All methods are safe for concurrent use.
//
// # The model
//
// A series is the readings of one meter of one site. A row is one reading as it is
// stored: a time in Unix milliseconds, a sequence number, a serial number and some
// values. A series has one value for each quantity and time, and a stored value is
// never replaced. Sequence numbers rise in the order of storing, whatever the times.
//
// Each row is in one of two places:
//
//	Append ──> journal ── compaction ──> blocks <── Import
//
// The journal has the newest rows of all series in the order of their arrival, so that
// a commit writes few pages. A block has about a thousand rows of one series, packed
// as columns. The index lists the blocks of each series by time. A block is never
// changed: compaction, import and retention write new ones in its place.
//
// Memory has the catalog: each series, its quantities, and where its rows lie in the
// journal. None of that grows with the history. A writer changes it only after its
// commit has succeeded.
//
// A query merges one block with the journal's rows of the same times, in one short
// transaction, and goes on by time in the next. So it neither holds up the writer nor
// notices a compaction. A feed gives rows by sequence number instead, for forwarding.
// It finds them in blocks through spans, which say between which times a run of
// sequence numbers lies.
//
// Every record ends in a checksum, so damage gives an error and never a number.
// [Verify] reads the pages without bbolt, which trusts its file. docs/storage.md has
// the format, the limits, and what each fault does.
//
// # Reading order
//
// The first four groups are the core. The others can be read in any order. In a group
// whose files share a prefix, the first has the exported calls.
//
// 1. What is in memory:
//
//	store.go            Store and its locks; Close and Maintain
//	series.go           a series, its state and its record
//	schema.go           the quantities of a series, and their ids
//	catalog.go          all series, and how a commit is shown to readers
//
// 2. The file:
//
//	record.go           the buckets, and reading and writing checked records
//	record_keys.go      their keys
//	transaction.go      the read and write transactions of a Store
//	database.go         bbolt, guarded against a file that changes under it
//	open.go             Open, with create.go, lock.go and tempfile.go
//
// 3. Writing:
//
//	append.go           Append, and how calls share a commit
//	append_validate.go  which values are valid and new
//	append_batch.go     rows into journal records
//	append_held.go      readings that wait in memory for a full disk
//	journal.go          reading, measuring and trimming the journal
//	compact.go          from the journal to blocks
//	block_index.go      the index
//	block_writer.go     merging rows into blocks
//	block_edit.go       committing the result
//
// 4. Reading:
//
//	query_scan.go       Scan: whole readings
//	query_reader.go     the step that every query takes
//	query_points.go     Points, Before and After: one quantity, for bills
//	query_latest.go     Latest and LastSerial
//	query_sequence.go   Sequence and Times: readings by when they were stored
//
// 5. Other work on readings:
//
//	feed*.go            Feed, its cursors, spans and Backlog
//	import*.go          Import: sort the input, write blocks, list them in one commit
//	retention*.go       thinning and dropping old gauges
//
// 6. Other records:
//
//	declare.go          sites and meters
//	correction.go       corrections, which lie beside the readings
//	document.go         values under a key: script state, cursors and the like
//
// 7. When things go wrong:
//
//	errors.go           from a system's error to a message with a cure
//	refusals.go         one error for many refused values
//	health.go           Health
//	damage.go           remembering damage until the file is found sound
//	verify*.go          Verify: find each sound record, then check them together
//	salvage*.go         copying those records to a new store
//	backup.go           Backup
//	output.go           keeping exports and backups from replacing a store
//	rescue*.go          a file that is deleted, moved or overwritten in use
//
// rows.go, time.go and system_*.go have small helpers. Under internal, codec defines
// the bytes of rows and blocks, spool sorts an import, and pagefile reads bbolt's pages.
package store
