package store

import (
	"os"
	"path/filepath"
	"strings"

	"meterhost/store/disk"
	"meterhost/store/internal/pagefile"
	"meterhost/store/problem"
)

// CheckOutput refuses a path to which an export, or any other text, must not go: a store,
// a backup or a socket, by whatever name or link, and the names that those have in a
// data folder.
func CheckOutput(path string) error {
	if err := disk.CheckLength(path); err != nil {
		return err
	}
	if err := checkNames(path, false); err != nil {
		return err
	}
	if pages := headersOf(path); pages != nil {
		return problem.Invalidf("%s is a meterhost store or a backup of one, and is not replaced", path).
			WithHint("name another file")
	}
	return nil
}

// CheckBackupTarget refuses a path to which a backup of the store in dir must not go.
// It may replace an earlier backup, but not this store or that of another data folder.
func CheckBackupTarget(dir, path string) error {
	if err := disk.CheckLength(path); err != nil {
		return err
	}
	own := filepath.Join(dir, FileName)
	target, err := os.Stat(path)
	isFolder := err == nil && target.IsDir()
	isOwnFile := err == nil && isAt(target, own)
	hasOwnName := disk.Resolve(path) == disk.Resolve(own)
	if isFolder || isOwnFile || hasOwnName {
		return problem.Invalidf("%s is a folder, or the store itself", path).WithHint("name another file")
	}
	if err := checkNames(path, true); err != nil {
		return err
	}
	pages := headersOf(path)
	if pages == nil {
		return nil
	}
	if inUse, _ := isLocked(path); inUse { // a file that cannot be read is not replaced either
		return problem.Invalidf("%s is a store that is in use", path).WithHint("name another file")
	}
	if strings.EqualFold(filepath.Base(disk.Resolve(path)), FileName) && !pages.Copied {
		return problem.Invalidf("%s is the store of another data folder, and not a backup", path).
			WithHint("name another file, or remove this one if its readings are not needed")
	}
	return nil
}

// checkNames refuses to take a name that a data folder needs, for the file or for a
// folder that would be made for it. Only a file that is a store may be called as one.
func checkNames(path string, isStore bool) error {
	for i, name := range newNames(path) {
		name = strings.ToLower(name)
		isOfTheFile := i < 2
		reserved := name == disk.SocketName || name == damageMark || strings.HasPrefix(name, tempPrefix)
		if name == FileName {
			reserved = !isStore || !isOfTheFile
		}
		if reserved {
			return problem.Invalidf("%s is not written, as the name %s is kept for the store and its host", path, name).
				WithHint("name another file")
		}
	}
	return nil
}

// newNames lists the names that writing to a path would use: the file's own, the one
// behind any link, and then those of the folders that are missing.
func newNames(path string) []string {
	names := []string{filepath.Base(path)}
	for at := disk.Resolve(path); filepath.Dir(at) != at; at = filepath.Dir(at) {
		if info, err := os.Stat(at); err == nil && info.IsDir() {
			break
		}
		names = append(names, filepath.Base(at))
	}
	return names
}

// headersOf returns nil unless path leads to a database, however damaged otherwise.
func headersOf(path string) *pagefile.File {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil // opening a pipe would wait
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	pages, err := pagefile.Read(file)
	if err != nil || pages.Headers == 0 {
		return nil
	}
	return pages
}

// Supersedes tells whether a backup can be a later state of an earlier file. It cannot
// if it has had fewer commits, as after the store was lost and begun anew.
func Supersedes(backup, earlier *os.File) bool {
	newer, newErr := pagefile.Read(backup)
	older, oldErr := pagefile.Read(earlier)
	return newErr == nil && oldErr == nil && newer.Commit() >= older.Commit()
}
