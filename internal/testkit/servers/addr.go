package servers

import (
	"net"
	"slices"
	"sync"
)

// recent holds the addresses that were given out last, which their servers may not have bound yet.
var recent struct {
	sync.Mutex
	addrs [64]string
	next  int
}

// FreeAddr returns a loopback address that nothing listens on just now, and that it has not just given out.
func FreeAddr() (string, error) {
	recent.Lock()
	defer recent.Unlock()
	for {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return "", err
		}
		addr := listener.Addr().String()
		if err := listener.Close(); err != nil {
			return "", err
		}
		if !slices.Contains(recent.addrs[:], addr) {
			recent.addrs[recent.next], recent.next = addr, (recent.next+1)%len(recent.addrs)
			return addr, nil
		}
	}
}
