// Package csvfile writes readings, bills and scripts' tables as CSV, puts files
// in place atomically, and reads CSV as people and spreadsheets save it. It
// knows nothing of how the store keeps readings, of buses or of JavaScript.
//
// To write, a Format is checked into a style, by which an output encodes lines for
// ReadingWriter, BillWriter and WriteTable. WriteFile puts the result in place.
//
// To read, Rows finds the encoding, the delimiter and the header, and splits lines into
// cells. An Importer gives each column a role and turns rows into readings. Where a date or
// a number can be read in several ways, a convention decides by the file's other cells.
package csvfile
