package disk

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// Refused tells whether an error comes from missing rights or from a read-only disk.
func Refused(err error) bool {
	return errors.Is(err, fs.ErrPermission) || isReadOnly(err)
}

func isReadOnly(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && errno == readOnlyDisk
}

// Cure says what to do about an error for which Refused holds, and names the file or
// folder that is in the way. For any other error it returns otherwise.
func Cure(err error, otherwise string) string {
	if isReadOnly(err) {
		return "the disk is read-only; mount it for writing, or use a folder on another one"
	}
	if !Refused(err) {
		return otherwise
	}
	path := ""
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		path = e.Path
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		path = e.New
	}
	if cure := cureFor(path); cure != "" {
		return cure
	}
	return otherwise
}
