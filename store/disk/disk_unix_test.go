//go:build unix

package disk

import (
	"errors"
	"io/fs"
	"net"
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

func TestADraftIsUnseenUntilItReplacesAFileWhoseModeItKeeps(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("bill.csv", []byte("old"), 0o600), os.Chmod("bill.csv", 0o604))
	draft, err := NewDraft(".")
	check(t, err)
	defer draft.Discard()
	_, err = draft.WriteString("the new bill")
	check(t, err)
	if size := stat(t, "bill.csv").Size(); size != 3 {
		t.Errorf("the old file has %d bytes", size)
	}
	check(t, draft.Replace("bill.csv", stat(t, "bill.csv")), SyncDir("."))
	if info := stat(t, "bill.csv"); info.Size() != 12 || info.Mode() != 0o604 {
		t.Errorf("the new file has %d bytes and the mode %v", info.Size(), info.Mode())
	}
}

func TestErrorsNameTheFolderThatIsMissing(t *testing.T) {
	missing := t.TempDir() + "/missing"
	_, err := NewDraft(missing)
	if !errors.Is(err, fs.ErrNotExist) || !strings.HasPrefix(err.Error(), "create a file in "+missing+":") {
		t.Errorf("NewDraft: %v", err)
	}
	if err := SyncDir(missing); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("SyncDir: %v", err)
	}
}

func TestPlaceMovesAFileToAFreeName(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("new", []byte("new"), 0o600), Place("new", "free"))
	if _, err := os.Stat("new"); !errors.Is(err, fs.ErrNotExist) || stat(t, "free").Size() != 3 {
		t.Errorf("the old name gives %v", err)
	}
	if err := Place("new", "other"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
}

func TestMkdirAllAcceptsOnlyFolders(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, MkdirAll("a/b", 0o700, nil), MkdirAll("a/b", 0o700, nil), os.WriteFile("a/file", nil, 0o600))
	check(t, os.Symlink("nowhere", "a/dangling"))
	for _, path := range []string{"a/file", "a/file/c", "a/dangling/c"} {
		if MkdirAll(path, 0o700, nil) == nil {
			t.Errorf("%s was made", path)
		}
	}
}

func TestOnlyASocketIsAdoptedAsOne(t *testing.T) {
	t.Chdir(t.TempDir()) // the path of a socket must be short
	check(t, os.MkdirAll("data/private", 0o700), os.WriteFile("data/private/file", nil, 0o600))
	listener, err := net.Listen("unix", "data/private/socket")
	check(t, err)
	defer listener.Close()
	wantOwner := os.Geteuid()
	if os.Geteuid() == 0 {
		wantOwner = 4711
		check(t, os.Chown("data", wantOwner, 4712))
		if AdoptSocket("data/private/file", 0o660) == nil {
			t.Error("root took a file for a socket")
		}
	}
	check(t, AdoptSocket("data/private/socket", 0o660))
	if info := stat(t, "data/private/socket"); info.Mode().Perm() != 0o660 || ownerOf(info).uid != wantOwner {
		t.Errorf("the socket has the mode %v and the owner %+v", info.Mode(), ownerOf(info))
	}
	for _, path := range []string{"data/private/missing", "data/missing/socket", "missing/private/socket"} {
		if err := AdoptSocket(path, 0o660); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestMessagesNameAnotherOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	dir := t.TempDir()
	check(t, os.Chown(dir, 4711, 4712)) // a user with no name
	if got, want := Whose(dir+"/missing"), " ("+dir+" belongs to 4711)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	err := &os.LinkError{Op: "rename", Old: "draft", New: dir + "/bill.csv", Err: syscall.EPERM}
	if got := Cure(err, "otherwise"); !strings.Contains(got, "`sudo -u 4711`") {
		t.Errorf("got %q", got)
	}
	if got := Cure(fs.ErrPermission, "otherwise"); got != "otherwise" {
		t.Errorf("without a path, got %q", got)
	}
}
