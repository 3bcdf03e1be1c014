//go:build unix

package disk

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
)

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func stat(t *testing.T, path string) fs.FileInfo {
	t.Helper()
	info, err := os.Stat(path)
	check(t, err)
	return info
}

func TestOnlyAbandonedDraftsAreRemoved(t *testing.T) {
	dir := t.TempDir()
	busy, err := newNamedDraft(dir)
	check(t, err)
	defer busy.Discard()
	killed, err := newNamedDraft(dir)
	check(t, err)
	check(t, killed.Close())

	next, err := NewDraft(dir)
	check(t, err)
	next.Discard()
	check(t, busy.Replace(dir+"/bill.csv", nil))
	if entries, _ := os.ReadDir(dir); len(entries) != 1 || entries[0].Name() != "bill.csv" {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestPlaceReplacesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("new", nil, 0o600), os.WriteFile("old", []byte("old"), 0o600))
	if err := Place("new", "old"); !errors.Is(err, fs.ErrExist) || stat(t, "old").Size() != 3 {
		t.Errorf("got %v", err)
	}
}

func TestWhatRootMakesGoesToTheUserOfTheFolder(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	const user, group = 4711, 4712
	t.Chdir(t.TempDir())
	for _, dir := range []string{"users", "roots", "shared", "with-store", "public"} {
		check(t, os.Mkdir(dir, 0o755))
	}
	check(t, os.Chown("users", user, group), os.Symlink("../roots", "users/link"))
	check(t, os.Chown("shared", 0, group), os.Chmod("shared", 0o770))
	check(t, os.Chmod("public", 0o777|fs.ModeSticky))
	for _, path := range []string{"with-store/" + StoreName, "public/" + StoreName} {
		check(t, os.WriteFile(path, nil, 0o640), os.Chown(path, user, group))
	}
	for dir, want := range map[string]owner{
		"users":      {uid: user, gid: group},
		"with-store": {uid: user, gid: group},
		"shared":     {gid: group, byGroup: true},
		"users/link": {gid: os.Getegid()},
		"public":     {gid: os.Getegid()},
	} {
		check(t, MkdirAll(dir+"/a/b", 0o750, nil))
		made := []string{dir + "/a", dir + "/a/b"}
		for name, start := range map[string]func(string) (*Draft, error){"/a/1": NewDraft, "/a/2": newNamedDraft} {
			draft, err := start(dir + "/a")
			check(t, err)
			check(t, draft.Replace(dir+name, nil))
			draft.Discard()
			made = append(made, dir+name)
		}
		for _, path := range made {
			info := stat(t, path)
			got := ownerOf(info)
			got.byGroup = want.byGroup && info.Mode()&0o060 == 0o060
			if got != want {
				t.Errorf("%s: %+v, want %+v", path, got, want)
			}
		}
	}
	if got := ownerOf(stat(t, "roots")); got.uid != 0 {
		t.Errorf("the folder behind the link went to %+v", got)
	}
}

func TestCuresNameWhatIsInTheWay(t *testing.T) {
	dir := t.TempDir()
	for want, err := range map[string]error{
		"`chmod u+rwX " + dir + "`": &fs.PathError{Op: "open", Path: dir + "/missing/file", Err: syscall.EACCES},
		"read-only":                 &fs.PathError{Op: "open", Path: dir, Err: syscall.EROFS},
		"otherwise":                 &fs.PathError{Op: "open", Path: dir, Err: syscall.EIO},
	} {
		if got := Cure(err, "otherwise"); !strings.Contains(got, want) {
			t.Errorf("%v: %s", err, got)
		}
	}
}
