package disk

import "golang.org/x/sys/windows"

const readOnlyDisk = windows.ERROR_WRITE_PROTECT

// Whose is empty: on Windows the owner of a file says little about who may use it.
func Whose(string) string { return "" }

func cureFor(string) string { return "" }
