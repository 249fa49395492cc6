package events

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/fsnotify/fsnotify"
	"golang.org/x/sys/unix"
)

// system is the part of [fsnotify.Watcher] that is needed, straight on inotify. That library cannot ask
// for IN_CLOSE_WRITE, which is the only event of a file that is written through a mapping.
type system struct {
	Events chan fsnotify.Event
	Errors chan error
	fd     int
	file   *os.File

	mu    sync.Mutex
	paths map[int32]string
	ids   map[string]int32
}

var operations = [...]struct {
	mask uint32
	op   fsnotify.Op
}{
	{unix.IN_CREATE | unix.IN_MOVED_TO, fsnotify.Create},
	{unix.IN_MODIFY | unix.IN_CLOSE_WRITE, fsnotify.Write},
	{unix.IN_DELETE | unix.IN_DELETE_SELF, fsnotify.Remove},
	{unix.IN_MOVED_FROM | unix.IN_MOVE_SELF, fsnotify.Rename},
	{unix.IN_ATTRIB, fsnotify.Chmod},
}

func newSystem() (*system, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, os.NewSyscallError("inotify_init1", err)
	}
	s := &system{
		Events: make(chan fsnotify.Event), Errors: make(chan error), fd: fd, file: os.NewFile(uintptr(fd), "inotify"),
		paths: map[int32]string{}, ids: map[string]int32{},
	}
	go s.read()
	return s, nil
}

// Add watches a folder. One that is watched under another path is known by this one from now on.
func (s *system) Add(path string) error {
	mask := uint32(unix.IN_ONLYDIR | unix.IN_EXCL_UNLINK)
	for _, operation := range operations {
		mask |= operation.mask
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	added, err := unix.InotifyAddWatch(s.fd, path, mask)
	if errors.Is(err, unix.ENOSPC) {
		return errors.New("the system has no more watches: raise fs.inotify.max_user_watches")
	} else if err != nil {
		return os.NewSyscallError("inotify_add_watch", err)
	}
	id := int32(added)
	if old, ok := s.ids[path]; ok && old != id {
		s.remove(old)
	}
	delete(s.ids, s.paths[id])
	s.paths[id], s.ids[path] = path, id
	return nil
}

// Remove ends the watch on a folder, if it has one.
func (s *system) Remove(path string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id, ok := s.ids[path]; ok {
		s.remove(id)
	}
	return nil
}

func (s *system) remove(id int32) {
	_, _ = unix.InotifyRmWatch(s.fd, uint32(id)) // The system may have dropped it already.
	delete(s.ids, s.paths[id])
	delete(s.paths, id)
}

// Close ends all watches, and closes the channels.
func (s *system) Close() error { return s.file.Close() }

func (s *system) read() {
	defer close(s.Errors)
	defer close(s.Events)
	buf := make([]byte, 64<<10)
	for {
		n, err := s.file.Read(buf)
		if err != nil {
			return
		}
		// An event is a watch's id, a mask, a number that is not needed, and the length of the name that follows.
		for rest := buf[:n]; len(rest) >= unix.SizeofInotifyEvent; {
			end := unix.SizeofInotifyEvent + binary.NativeEndian.Uint32(rest[12:])
			name := bytes.TrimRight(rest[unix.SizeofInotifyEvent:end], "\x00")
			s.deliver(int32(binary.NativeEndian.Uint32(rest)), binary.NativeEndian.Uint32(rest[4:]), string(name))
			rest = rest[end:]
		}
	}
}

func (s *system) deliver(id int32, mask uint32, name string) {
	if mask&unix.IN_Q_OVERFLOW != 0 {
		s.Errors <- fsnotify.ErrEventOverflow
		return
	}
	s.mu.Lock()
	dir, watched := s.paths[id]
	if watched && mask&unix.IN_IGNORED != 0 {
		s.remove(id)
	}
	s.mu.Unlock()
	event := fsnotify.Event{Name: filepath.Join(dir, name)}
	for _, operation := range operations {
		if mask&operation.mask != 0 {
			event.Op |= operation.op
		}
	}
	if mask&unix.IN_UNMOUNT != 0 {
		event.Op |= fsnotify.Remove
	}
	if watched && event.Op != 0 {
		s.Events <- event
	}
}
