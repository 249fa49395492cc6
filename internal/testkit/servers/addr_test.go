package servers

import "testing"

func TestAnAddressIsNotGivenOutTwiceRunning(t *testing.T) {
	given := map[string]int{}
	for i := range 3000 {
		addr, err := FreeAddr()
		if last, ok := given[addr]; err != nil || ok && i-last <= len(recent.addrs) {
			t.Fatalf("calls %d and %d gave %s, %v", last, i, addr, err)
		}
		given[addr] = i
	}
}
