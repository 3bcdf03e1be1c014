package transport

import (
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"time"
)

// A name is not a port. Two names can lead to one port, and after a replug or a
// new lease a name can lead to another. An endpoint identifies the port itself.

// Locator returns the endpoints that a bus's address leads to now. There is at least
// one, and the same name gives them in the same order.
type Locator func(context.Context, Spec) []string

// Locate is the Locator for real ports and hosts. An address that leads nowhere
// stands for itself, and Dial says what is wrong with it.
func Locate(ctx context.Context, s Spec) []string {
	if s.Medium == Serial {
		return []string{locateDevice(s)}
	}
	host, port, _ := net.SplitHostPort(s.Address) // URL.HostAndPort has put them together
	var endpoints []string
	for _, address := range lookUp(ctx, host) {
		endpoints = append(endpoints, net.JoinHostPort(address.String(), port))
	}
	if endpoints == nil {
		return []string{s.Address}
	}
	return endpoints
}

// lookUp returns a host's addresses, IPv4 first.
func lookUp(ctx context.Context, host string) []netip.Addr {
	const timeout = 3 * time.Second
	if host == "localhost" {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	}
	if address, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{address.Unmap()}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host) // Dial reports a name that is unknown
	for i := range addresses {
		addresses[i] = addresses[i].Unmap()
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses
}

// Endpoint is the same for two URLs that lead to one port or socket at this moment,
// as far as that can be told without asking a name server.
func (s Spec) Endpoint() string {
	if s.Medium == Serial {
		device, err := filepath.EvalSymlinks(s.Address)
		if err != nil {
			return s.Address
		}
		return device
	}
	host, port, _ := net.SplitHostPort(s.Address)
	if host == "localhost" {
		host = "127.0.0.1"
	}
	address, err := netip.ParseAddr(host)
	if err != nil {
		return s.Address
	}
	return net.JoinHostPort(address.Unmap().String(), port)
}

// locatedLink is a link that knows the endpoint at which it was opened.
type locatedLink struct {
	Link
	endpoint string
}

// EndpointOf returns the endpoint at which Dial opened a link. Other links have none.
func EndpointOf(link Link) (endpoint string, known bool) {
	located, known := link.(locatedLink)
	return located.endpoint, known
}
