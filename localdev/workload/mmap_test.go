//go:build unix

package workload

import (
	"fmt"
	"os"
	"syscall"
)

// slotBytes is the room for one token in a mapped file.
const slotBytes = 32

// newMappers writes to a mapped file. A write to a page that is already dirty makes no event and
// changes no time. Each write has a slot of its own, so that none overwrites another.
func newMappers(w *world) workload {
	const path = "data/mapped/slots.bin"
	slot := 0
	write := func(d *device) {
		slot++
		p := d.open("mmap", path, 0)
		if p == nil {
			return
		}
		token := w.token("slot")
		if _, ok := p.ask(fmt.Sprint(slot, " ", token)); ok {
			w.lines[token] = true
		}
		if w.random.IntN(4) == 0 {
			p.close()
		}
	}
	first := w.devices[0]
	first.must("mkdir -p data/mapped; head -c %d /dev/zero >%s", (*stepCount+2)*slotBytes, path)
	before := len(w.lines)
	write(first)
	first.closePrograms()
	if len(w.lines) == before {
		w.t.Fatal("the first write to a mapped file failed")
	}
	return workload{step: write}
}

// openMapper keeps the mapping, and no descriptor.
func openMapper(path string) (openFile, error) {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return openFile{}, err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return openFile{}, err
	}
	data, err := syscall.Mmap(int(f.Fd()), 0, int(info.Size()), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return openFile{}, err
	}
	return openFile{
		close: func() error { return syscall.Munmap(data) },
		handle: func(request string) (string, error) {
			var slot int
			var token string
			if _, err := fmt.Sscan(request, &slot, &token); err != nil {
				return "", err
			}
			copy(data[slot*slotBytes:], token)
			return "", nil
		},
	}, nil
}
