package csvfile

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"meterhost/store"
	"meterhost/store/disk"
	"meterhost/store/problem"
)

// FileOptions says what WriteFile does with a file that is already there.
type FileOptions struct {
	// KeepEarlier keeps a file that differs under a name with the time, in UTC,
	// at which it was written: bill.20261101T000500Z.csv.
	KeepEarlier bool
	// BackupOf is the data folder of which the new file is a backup. Only a backup may
	// replace another, and one that it does not supersede is kept.
	BackupOf string
}

func (o FileOptions) check(path string) error {
	if o.BackupOf != "" {
		return store.CheckBackupTarget(o.BackupOf, path)
	}
	return store.CheckOutput(path)
}

// Written reports what WriteFile did.
type Written struct {
	Path string `json:"path"`
	// Unchanged is set if the file already had this content, and was not touched.
	Unchanged bool `json:"unchanged,omitempty"`
	// Earlier is where the file that was replaced is kept.
	Earlier string `json:"earlier,omitempty"`
}

// WriteFile makes path hold what write produces, and creates its folder. Others
// see the old file or the new one, whole, also after a power cut. If write fails,
// nothing changes. A device or pipe is simply written to. A store is refused.
func WriteFile(path string, write func(io.Writer) error, options FileOptions) (Written, error) {
	result := Written{Path: path}
	if err := options.check(path); err != nil {
		return result, err
	}
	var writeErr error
	err := replace(path, func(w io.Writer) error {
		writeErr = write(w)
		if writeErr == nil {
			writeErr = options.check(path) // a store may have come there meanwhile
		}
		return writeErr
	}, options, &result)
	if err != nil && writeErr == nil {
		const cure = "check the folder's permissions and free space, and that no program has the file open"
		err = problem.New(problem.Storage, "cannot write %s: %w", path, err).WithHint("%s", disk.Cure(err, cure))
	}
	return result, err
}

// replace writes a draft, and gives it the path unless the file there has the same content.
func replace(path string, write func(io.Writer) error, options FileOptions, result *Written) error {
	old, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = disk.MkdirAll(filepath.Dir(path), 0o777, nil)
	case err == nil && !old.Mode().IsRegular():
		return writeDevice(path, write)
	case err == nil:
		path, err = filepath.EvalSymlinks(path) // replace the file, and not a link to it
	}
	if err != nil {
		return err
	}
	draft, err := disk.NewDraft(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer draft.Discard()
	digest := sha256.New()
	if err := write(io.MultiWriter(draft, digest)); err != nil {
		return err
	}
	if old != nil {
		err := compare(path, draft, digest.Sum(nil), options, result)
		if err != nil || result.Unchanged {
			return err
		}
	}
	if err := draft.Replace(path, old); err != nil {
		return err
	}
	_ = disk.SyncDir(filepath.Dir(path)) // some network file systems refuse, and the file is in place
	return nil
}

func writeDevice(path string, write func(io.Writer) error) error {
	device, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if err := write(device); err != nil {
		_ = device.Close() // the first error says more
		return err
	}
	return device.Close()
}

// compare notes whether the file at path is what the draft is. If not, it keeps the
// file where the options ask for that.
func compare(path string, draft *disk.Draft, digest []byte, options FileOptions, result *Written) error {
	old, err := os.Open(path)
	if err != nil {
		return err
	}
	defer old.Close()
	oldDigest := sha256.New()
	if _, err := io.Copy(oldDigest, old); err != nil {
		return err
	}
	result.Unchanged = bytes.Equal(digest, oldDigest.Sum(nil))
	if result.Unchanged {
		return nil
	}
	isOtherBackup := options.BackupOf != "" && !store.Supersedes(draft.File, old)
	if options.KeepEarlier || isOtherBackup {
		result.Earlier, err = keep(old)
	}
	return err
}

// keep gives a file a second, dated name, so that its first never goes missing.
func keep(file *os.File) (string, error) {
	info, err := file.Stat()
	if err != nil {
		return "", err
	}
	ext := filepath.Ext(file.Name())
	stem := strings.TrimSuffix(file.Name(), ext) + info.ModTime().UTC().Format(".20060102T150405Z")
	name := stem + ext
	for n := 2; ; n++ {
		err := os.Link(file.Name(), name)
		if err == nil {
			return name, nil
		}
		if _, err := os.Lstat(name); err != nil { // the name is free, so this file cannot be linked
			return name, copyTo(name, file, info)
		}
		name = fmt.Sprintf("%s-%d%s", stem, n, ext)
	}
}

func copyTo(path string, file *os.File, info fs.FileInfo) error {
	draft, err := disk.NewDraft(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer draft.Discard()
	if _, err := io.Copy(draft, io.NewSectionReader(file, 0, info.Size())); err != nil {
		return err
	}
	return draft.Replace(path, info)
}
