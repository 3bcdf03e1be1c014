//go:build unix

package disk

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// owner is whom root gives a new file to.
type owner struct {
	uid, gid int
	// byGroup says that the file stays root's, and that its group must be able to write it.
	byGroup bool
}

func ownerOf(info fs.FileInfo) owner {
	stat := info.Sys().(*syscall.Stat_t)
	return owner{uid: int(stat.Uid), gid: int(stat.Gid)}
}

// userOf finds out who works in a folder, if that is somebody else than root.
func userOf(folder *os.Root, like fs.FileInfo) (user owner, found bool) {
	info, err := folder.Stat(".")
	if err != nil {
		return owner{}, false
	}
	user = ownerOf(info)
	if user.uid != 0 {
		return user, true
	}
	public := info.Mode()&fs.ModeSticky != 0 // such as /tmp, where anybody can put a store
	store, err := folder.Lstat(StoreName)
	hasUsersStore := err == nil && store.Mode().IsRegular() && ownerOf(store).uid != 0
	if hasUsersStore && !public {
		return ownerOf(store), true
	}
	if like != nil && ownerOf(like).uid != 0 {
		return ownerOf(like), true
	}
	user.byGroup = true
	groupMayWrite := info.Mode()&0o020 != 0
	return user, !public && user.gid != 0 && groupMayWrite
}

// Adopt gives a file that root has just made to the user of its folder. In a folder
// that is root's alone it goes to the owner of like, unless that is nil.
//
// The owner is changed through the open file, so no link is followed. A failure is
// ignored, since some file systems have no owners.
func Adopt(file *os.File, path string, like fs.FileInfo) {
	if os.Geteuid() != 0 {
		return
	}
	folder, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return
	}
	defer folder.Close()
	made, err := file.Stat()
	if err != nil {
		return
	}
	named, err := folder.Lstat(filepath.Base(path))
	if err != nil || !os.SameFile(made, named) { // this is not the folder that the file was made in
		return
	}
	user, found := userOf(folder, like)
	if !found {
		return
	}
	_ = file.Chown(user.uid, user.gid)
	if user.byGroup {
		ownersRights := made.Mode() & 0o700
		_ = file.Chmod(made.Mode() | ownersRights>>3) // the group gets them too
	}
}

func adoptFolder(path string, like fs.FileInfo) {
	folder, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return
	}
	defer folder.Close()
	Adopt(folder, path, like)
}

// AdoptSocket sets the mode of a socket that has just been made in a private folder.
// Root also gives it to the user of the folder above that.
func AdoptSocket(path string, mode fs.FileMode) error {
	if os.Geteuid() != 0 {
		return os.Chmod(path, mode)
	}
	// A socket cannot be opened, so its folders are: no link leads out of those.
	above, err := os.OpenRoot(filepath.Dir(filepath.Dir(path)))
	if err != nil {
		return err
	}
	defer above.Close()
	private, err := above.OpenRoot(filepath.Base(filepath.Dir(path)))
	if err != nil {
		return err
	}
	defer private.Close()
	name := filepath.Base(path)
	made, err := private.Lstat(name)
	if err != nil {
		return err
	}
	if made.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s is not the socket that was made there", path)
	}
	if user, found := userOf(above, nil); found {
		_ = private.Lchown(name, user.uid, user.gid)
	}
	return private.Chmod(name, mode)
}

// keepOwner gives a new file the owner and the group of the one that it replaces, as
// far as this user may.
func keepOwner(file *os.File, old fs.FileInfo) {
	was := ownerOf(old)
	if file.Chown(was.uid, was.gid) != nil {
		_ = file.Chown(-1, was.gid) // only root can give a file away, but a member can set its group
	}
}
