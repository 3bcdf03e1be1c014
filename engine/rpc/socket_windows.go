package rpc

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net"
	"path/filepath"
	"strings"

	"github.com/Microsoft/go-winio"
	"golang.org/x/sys/windows"
)

// pipeName stands for the socket on Windows. A pipe ends with its process, so it
// is never stale.
func pipeName(dir string) (string, error) {
	path, err := filepath.Abs(dir)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	return fmt.Sprintf(`\\.\pipe\meterhost-%x`, sha256.Sum256([]byte(strings.ToLower(path)))), err
}

// socket is a pipe, which nobody can delete.
type socket struct{ net.Listener }

func (*socket) inPlace() bool { return true }

func (*socket) remove() {}

func listen(dir string) (*socket, error) {
	name, err := pipeName(dir)
	if err != nil {
		return nil, err
	}
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return nil, err
	}
	// A user's primary group is usually everybody, so administrators take its place.
	userAndAdministrators := fmt.Sprintf("D:P(A;;GA;;;%s)(A;;GA;;;BA)", user.User.Sid)
	listener, err := winio.ListenPipe(name, &winio.PipeConfig{SecurityDescriptor: userAndAdministrators})
	return &socket{listener}, err
}

func dial(ctx context.Context, dir string) (net.Conn, error) {
	name, err := pipeName(dir)
	if err != nil {
		return nil, err
	}
	return winio.DialPipeContext(ctx, name)
}
