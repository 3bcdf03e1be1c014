package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

func tcpSpec(address string) Spec { return Spec{Scheme: "tcp", Medium: Network, Address: address} }

func TestATCPLinkMovesBytesUntilTheOtherEndCloses(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	address := listener.Addr().String()
	link, err := Dial(t.Context(), tcpSpec(address))
	if err != nil {
		t.Fatal(err)
	}
	defer link.Close()
	if endpoint, known := EndpointOf(link); !known || endpoint != address {
		t.Error(endpoint, known)
	}
	far, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}

	buf := make([]byte, 8)
	if n, err := link.Read(buf, -time.Second); n != 0 || err != nil {
		t.Fatalf("on a silent link: %d, %v", n, err)
	}
	if err := link.Write([]byte{7}); err != nil {
		t.Fatal(err)
	}
	if _, err := io.CopyN(far, far, 1); err != nil {
		t.Fatal(err)
	}
	far.Close()
	if n, err := link.Read(buf, time.Minute); n != 1 || buf[0] != 7 || err != nil {
		t.Fatal(buf[:n], err)
	}
	if _, err := link.Read(buf, time.Minute); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}

func TestDialSaysWhyItFails(t *testing.T) {
	address := testkit.FreeAddress(t)
	_, err := Dial(t.Context(), tcpSpec(address))
	if problem.CodeOf(err) != problem.Unreachable || strings.Count(err.Error(), address) != 1 {
		t.Errorf("with nobody listening: %v", err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Dial(ctx, tcpSpec(address)); problem.CodeOf(err) != problem.Cancelled {
		t.Errorf("when cancelled: %v", err)
	}

	for _, incomplete := range []string{strings.TrimPrefix(address, "127.0.0.1"), "127.0.0.1:0"} {
		_, err := Dial(t.Context(), tcpSpec(incomplete))
		expectInvalid(t, incomplete, err, "lacks a host or a port")
	}
}

func TestSpellingsOfOneHostHaveOneEndpoint(t *testing.T) {
	for address, want := range map[string][]string{
		"127.0.0.1:502":          {"127.0.0.1:502"},
		"[::ffff:127.0.0.1]:502": {"127.0.0.1:502"},
		"localhost:502":          {"127.0.0.1:502", "[::1]:502"},
		":502":                   {":502"}, // which leads nowhere
	} {
		spec := tcpSpec(address)
		if got := Locate(t.Context(), spec); !slices.Equal(got, want) || spec.Endpoint() != want[0] {
			t.Errorf("%s: %v and %s", address, got, spec.Endpoint())
		}
	}
}
