package disk

import (
	"os"
	"path/filepath"

	"meterhost/store/problem"
)

// maxPath is the longest path that Linux takes, in bytes.
const maxPath = 4096

// CheckLength refuses a path that no file can have. It comes before Resolve, whose
// time grows with the square of the length.
func CheckLength(path string) error {
	if len(path) <= maxPath {
		return nil
	}
	return problem.Invalidf("the path that starts with %.60q has more than %d bytes", path, maxPath).
		WithHint("give the name of a file, and not its content")
}

// Resolve returns the absolute path to which a path leads, with every link followed.
// Its end need not exist, nor need the target of a link.
func Resolve(path string) string {
	linksLeft := 40 // as many as Linux follows in one path
	if !filepath.IsAbs(path) {
		path = absolute(path)
	}
	return resolve(path, &linksLeft)
}

// absolute does not clean the path, as filepath.Abs would: after a link, ".." leads
// to the folder above its target.
func absolute(path string) string {
	dir, err := os.Getwd()
	if err != nil || os.PathSeparator != '/' {
		path, _ = filepath.Abs(path)
		return path
	}
	return dir + "/" + path
}

// resolve follows the links in an absolute path. All its steps share one count of links,
// so that a loop ends soon however it branches.
func resolve(path string, linksLeft *int) string {
	if _, err := os.Stat(path); err == nil { // one call, where EvalSymlinks makes one for each folder
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			return resolved
		}
	}
	dir, name := filepath.Split(path)
	inRoot := len(dir) <= len(filepath.VolumeName(dir))+1
	if inRoot {
		return filepath.Clean(path)
	}
	dir = resolve(dir[:len(dir)-1], linksLeft)
	path = filepath.Join(dir, name)
	target, err := os.Readlink(path)
	if err != nil || *linksLeft == 0 {
		return path
	}
	*linksLeft--
	if !filepath.IsAbs(target) {
		target = dir + string(os.PathSeparator) + target
	}
	return resolve(target, linksLeft)
}
