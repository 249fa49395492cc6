package disk

import "bytes"

var zeroPage [4096]byte

// IsZero reports whether data is all zeros.
func IsZero(data []byte) bool {
	for len(data) > 0 {
		n := min(len(data), len(zeroPage))
		if !bytes.Equal(data[:n], zeroPage[:n]) {
			return false
		}
		data = data[n:]
	}
	return true
}

// WriteSparse writes data to a range that holds nothing yet, and leaves its pages of zeros as holes.
// It does not extend the file over a hole at the end.
func (f *File) WriteSparse(data []byte, offset int64) error {
	start := 0
	for at := 0; at+len(zeroPage) <= len(data); at += len(zeroPage) {
		if !IsZero(data[at : at+len(zeroPage)]) {
			continue
		}
		if start < at {
			if err := f.WriteAt(data[start:at], offset+int64(start)); err != nil {
				return err
			}
		}
		start = at + len(zeroPage)
	}
	if start == len(data) {
		return nil
	}
	return f.WriteAt(data[start:], offset+int64(start))
}
