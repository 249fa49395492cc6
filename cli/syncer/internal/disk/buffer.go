package disk

import "sync"

// buffers holds block-sized scratch space.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// WithRange reads a part of the file and lends it to use. It fails as ReadAt does.
func (f *File) WithRange(offset, length int64, use func(data []byte) error) error {
	buf, _ := buffers.Get().(*[]byte)
	defer buffers.Put(buf)
	*buf = Resize(*buf, length)
	if err := f.ReadAt(*buf, offset); err != nil {
		return err
	}
	return use(*buf)
}

// Resize returns size bytes of scratch space, in buf if that has the room.
func Resize(buf []byte, size int64) []byte {
	if int64(cap(buf)) < size {
		buf = make([]byte, size+size/8)
	}
	return buf[:size]
}
