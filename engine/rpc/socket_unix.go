//go:build unix

package rpc

import (
	"context"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"meterhost/store/disk"
)

// SocketName is the socket's name in the data folder.
const SocketName = disk.SocketName

// maxAddress is about how many bytes of a path a socket address holds.
const maxAddress = 100

// withShortPath calls use with a path to name in dir that fits a socket address. If need
// be, that leads through a temporary link.
func withShortPath(dir, name string, use func(path string) error) error {
	path := filepath.Join(dir, name)
	abstract := path[0] == '@' // Linux would not take it for a file
	if len(path) < maxAddress && !abstract {
		return use(path)
	}
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	temp, err := os.MkdirTemp("/tmp", "meterhost")
	if err != nil {
		return err
	}
	defer os.RemoveAll(temp)
	link := filepath.Join(temp, "d")
	if err := os.Symlink(absolute, link); err != nil {
		return err
	}
	return use(filepath.Join(link, name))
}

// socket is a listener, with the file by which it is reached.
type socket struct {
	net.Listener
	path string
	file fs.FileInfo
}

// A socket gets its mode and its owner in a private folder, before it gets its real name.
const (
	privatePrefix = ".socket"
	privateName   = "s"
)

func listen(dir string) (*socket, error) {
	removePrivate(dir)
	private, err := os.MkdirTemp(dir, privatePrefix)
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	var listener *net.UnixListener
	err = withShortPath(private, privateName, func(path string) (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	s := &socket{Listener: listener, path: filepath.Join(dir, SocketName)}
	if err := s.moveOutOf(private); err != nil {
		listener.Close()
		return nil, err
	}
	return s, nil
}

func (s *socket) moveOutOf(private string) error {
	made := filepath.Join(private, privateName)
	if err := disk.AdoptSocket(made, 0o660); err != nil {
		return err
	}
	file, err := os.Lstat(made)
	if err != nil {
		return err
	}
	s.file = file
	return os.Rename(made, s.path)
}

// removePrivate clears up after a host that was killed. What root has left may have
// to stay, and is in nobody's way.
func removePrivate(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.IsDir() && strings.HasPrefix(entry.Name(), privatePrefix) {
			os.Remove(filepath.Join(dir, entry.Name(), privateName))
			os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// inPlace reports whether the socket's path still leads to it.
func (s *socket) inPlace() bool {
	found, err := os.Lstat(s.path)
	return err == nil && os.SameFile(s.file, found)
}

// remove leaves alone a socket that has become another host's.
func (s *socket) remove() {
	if s.inPlace() {
		os.Remove(s.path)
	}
}

func dial(ctx context.Context, dir string) (conn net.Conn, err error) {
	if _, err := os.Lstat(filepath.Join(dir, SocketName)); err != nil {
		return nil, err
	}
	err = withShortPath(dir, SocketName, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}
