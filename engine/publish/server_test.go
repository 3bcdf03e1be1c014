//go:build unix

package publish

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"meterhost/engine/testkit"
)

// server is an outside program with a folder and a loopback port of its own.
type server struct {
	t                  *testing.T
	dir, address, port string
	owner              *syscall.Credential
	command            []string
	ready              func() bool
	process            *exec.Cmd
	log                transcript
}

// newServer prepares a folder, with certificates. As root, it belongs to account.
func newServer(t *testing.T, account string) *server {
	s := &server{t: t, dir: must(os.MkdirTemp("", "meterhost-publish-")), address: testkit.FreeAddress(t)}
	_, s.port, _ = net.SplitHostPort(s.address)
	t.Cleanup(func() {
		s.stop(syscall.SIGINT)
		if t.Failed() {
			text := s.log.String()
			t.Logf("the end of the server's log:\n%s", text[max(len(text)-3000, 0):])
		}
		check(t, os.RemoveAll(s.dir))
	})
	if os.Getuid() == 0 {
		u := must(user.Lookup(account))
		s.owner = &syscall.Credential{Uid: uint32(must(strconv.Atoi(u.Uid))), Gid: uint32(must(strconv.Atoi(u.Gid)))}
		check(t, os.Chown(s.dir, int(s.owner.Uid), int(s.owner.Gid)))
	}
	s.ready = func() bool {
		conn, err := net.Dial("tcp", s.address)
		return err == nil && conn.Close() == nil
	}
	ca, key := s.certificate("ca", nil, nil)
	s.certificate("other-ca", nil, nil)
	s.certificate("server", ca, key)
	s.certificate("client", ca, key)
	return s
}

func (s *server) path(name string) string { return filepath.Join(s.dir, name) }

func (s *server) write(name, text string) string {
	check(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
	if s.owner != nil {
		check(s.t, os.Chown(s.path(name), int(s.owner.Uid), int(s.owner.Gid)))
	}
	return s.path(name)
}

// certificate writes NAME.crt and NAME.key, for 127.0.0.1.
func (s *server) certificate(
	name string, parent *x509.Certificate, signer *ecdsa.PrivateKey,
) (*x509.Certificate, *ecdsa.PrivateKey) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	c := &x509.Certificate{
		SerialNumber:          big.NewInt(time.Now().UnixNano()),
		Subject:               pkix.Name{CommonName: name},
		IPAddresses:           []net.IP{{127, 0, 0, 1}},
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().Add(time.Hour),
		BasicConstraintsValid: true,
		IsCA:                  parent == nil,
	}
	if parent == nil {
		parent, signer = c, key
	}
	der := must(x509.CreateCertificate(rand.Reader, c, parent, &key.PublicKey, signer))
	s.write(name+".crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	keyDER := must(x509.MarshalPKCS8PrivateKey(key))
	s.write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})))
	return must(x509.ParseCertificate(der)), key
}

// program ignores the settings of whoever runs the tests.
func (s *server) program(command ...string) *exec.Cmd {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Env = s.dir, []string{"HOME=" + s.dir, "PATH=" + os.Getenv("PATH"), "LC_ALL=C.UTF-8"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.owner}
	return cmd
}

func (s *server) run(command ...string) string {
	s.t.Helper()
	out, err := s.program(command...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", command, err, out)
	}
	return string(out)
}

func (s *server) start() {
	s.process = s.program(s.command...)
	s.process.Stdout, s.process.Stderr = &s.log, &s.log
	check(s.t, s.process.Start())
	testkit.Eventually(s.t, s.command[0], s.ready)
}

func (s *server) stop(signal syscall.Signal) {
	if s.process != nil {
		_ = s.process.Process.Signal(signal)
		_ = s.process.Wait()
		s.process = nil
	}
}
