package harness

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
)

// The blocks lie below the range from which Linux and macOS pick ports for
// themselves, so no connection takes one while its node is down.
const (
	firstPort = 20_000
	blocks    = 1000
	blockSize = 10
)

// Ports returns the first of nine ports in a row that are the test's until it ends.
// The test listens on the port before them, which keeps out every other test, in
// this process or any other.
func Ports(t testing.TB) int {
	t.Helper()
	for _, block := range rand.Perm(blocks) {
		base := firstPort + block*blockSize
		claim, err := net.Listen("tcp", loopback(base))
		if err != nil {
			continue
		}
		if unused(base+1, base+blockSize) {
			t.Cleanup(func() { _ = claim.Close() })
			return base + 1
		}
		_ = claim.Close()
	}
	t.Fatalf("no block of ports from %d on is free", firstPort)
	return 0
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

func unused(from, to int) bool {
	// A child that is being started holds copies of this process's sockets for a
	// moment, and would keep a probe's port bound after it is closed here.
	starting.Lock()
	defer starting.Unlock()
	for port := from; port < to; port++ {
		stream, err := net.Listen("tcp", loopback(port))
		if err != nil {
			return false
		}
		_ = stream.Close()
		datagrams, err := net.ListenPacket("udp", loopback(port))
		if err != nil {
			return false
		}
		_ = datagrams.Close()
	}
	return true
}
