// Package disk makes files and folders so that a slip does no harm. What root
// makes goes to the owner of the folder, and a new file gets its name only when it
// is whole. It knows nothing of what the files mean.
package disk

// The names that meterhost itself uses in a data folder.
const (
	StoreName  = "meterhost.db"
	SocketName = "meterhost.sock"
)
