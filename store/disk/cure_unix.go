//go:build unix

package disk

import (
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

const readOnlyDisk = syscall.EROFS

// obstacle returns the file itself or, if that is missing or out of reach, the last
// folder on the way to it.
func obstacle(path string) (string, fs.FileInfo) {
	for {
		info, err := os.Stat(path)
		if err == nil || filepath.Dir(path) == path {
			return path, info
		}
		path = filepath.Dir(path)
	}
}

func userName(uid int) string {
	id := strconv.Itoa(uid)
	if found, err := user.LookupId(id); err == nil {
		return found.Username
	}
	return id
}

// Whose says who owns a file, as an aside to a message. It is empty if that is unknown.
func Whose(path string) string {
	path, info := obstacle(path)
	if info == nil {
		return ""
	}
	return fmt.Sprintf(" (%s belongs to %s)", path, userName(ownerOf(info).uid))
}

func cureFor(path string) string {
	if path == "" {
		return ""
	}
	path, info := obstacle(path)
	if info == nil {
		return ""
	}
	me := userName(os.Geteuid())
	owner := ownerOf(info).uid
	if owner == os.Geteuid() {
		return fmt.Sprintf("%s has the mode %03o; `chmod u+rwX %s` lets its owner use it",
			path, info.Mode().Perm(), path)
	}
	if owner != 0 {
		name := userName(owner)
		return fmt.Sprintf("%s belongs to %s; run as that owner, with `sudo -u %s`", path, name, name)
	}
	// Without -R, since the obstacle may be a folder that others use too.
	return fmt.Sprintf("%s belongs to root; if it is meant for %s, make that its owner with `sudo chown %s: %s`",
		path, me, me, path)
}
