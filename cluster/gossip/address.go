package gossip

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

const lookupTimeout = 2 * time.Second

// lookup returns a host's addresses, those of IPv4 first.
func lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", strings.Trim(host, "[]"))
	for i := range addrs {
		addrs[i] = addrs[i].Unmap()
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return addrs, err
}

// SplitSeed splits "host" or "host:port". The port is 0 if it was left out.
func SplitSeed(text string) (host string, port uint16, err error) {
	if _, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil || text != "" && !strings.Contains(text, ":") {
		return text, 0, nil
	}
	host, digits, splitErr := net.SplitHostPort(text)
	number, numberErr := strconv.ParseUint(digits, 10, 16)
	if splitErr != nil || numberErr != nil || host == "" || number == 0 {
		return "", 0, fmt.Errorf("%q is not a host or a host:port", text)
	}
	return host, uint16(number), nil
}

func resolveSeed(ctx context.Context, text string, defaultPort uint16) (addrs []netip.AddrPort, err error) {
	host, port, err := SplitSeed(text)
	if err != nil {
		return nil, err
	}
	if port == 0 {
		port = defaultPort
	}
	ips, err := lookup(ctx, host)
	for _, ip := range ips {
		addrs = append(addrs, netip.AddrPortFrom(ip, port))
	}
	return addrs, err
}

// Addresses works out the address to listen on and the one that peers should use.
func Addresses(ctx context.Context, host, advertise string, seeds []string) (bind, public netip.Addr, err error) {
	bind = netip.IPv4Unspecified()
	if host != "" {
		ips, err := lookup(ctx, host)
		if err != nil {
			return bind, public, fmt.Errorf("--host: %w", err)
		}
		bind = ips[0]
	}
	switch {
	case advertise != "":
		ips, err := lookup(ctx, advertise)
		if err != nil {
			return bind, public, fmt.Errorf("--advertise takes a host with no port: %w", err)
		}
		if ips[0].IsUnspecified() {
			return bind, public, fmt.Errorf("--advertise: peers cannot reach %s; give an address of this machine", advertise)
		}
		return bind, ips[0], nil
	case bind.IsUnspecified():
		return bind, likeliestAddr(ctx, seeds), nil
	default:
		return bind, bind, nil
	}
}

// likeliestAddr picks this machine's address on the route to a seed, or its first.
func likeliestAddr(ctx context.Context, seeds []string) netip.Addr {
	own := interfaceAddrs()
	if len(own) == 0 {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if len(own) == 1 {
		return own[0]
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	for _, text := range seeds {
		addrs, _ := resolveSeed(ctx, text, 1)
		for _, addr := range addrs {
			// Connecting a UDP socket only asks the routing table; nothing is sent.
			probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
			if err != nil {
				continue
			}
			ip := probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
			_ = probe.Close()
			if slices.Contains(own, ip) {
				return ip
			}
		}
	}
	return own[0]
}

// interfaceAddrs returns the addresses by which another machine might reach this
// one, those of IPv4 first.
func interfaceAddrs() []netip.Addr {
	var v4, v6 []netip.Addr
	interfaces, _ := net.Interfaces()
	for _, device := range interfaces {
		addrs, _ := device.Addrs()
		for _, addr := range addrs {
			prefix, err := netip.ParsePrefix(addr.String())
			switch ip := prefix.Addr(); {
			case err != nil || device.Flags&net.FlagUp == 0 || !ip.IsGlobalUnicast():
			case ip.Is4():
				v4 = append(v4, ip)
			default:
				v6 = append(v6, ip)
			}
		}
	}
	return append(v4, v6...)
}
