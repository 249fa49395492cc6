package scan

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"tidemark/cli/syncer/internal/tree"
)

// Most syncs find nothing to do. A cycle that has proved so stores a digest of its scan, and while
// the scan gives the same digest and the delta is empty, the next ones need not load the baseline.

// Digest covers all that a cycle would learn from a walk.
func Digest(root *tree.Local) string {
	h := sha256.New()
	buf := []byte("2") // The version of what a cycle does: one that does more must not trust older digests.
	var walk func(dir *tree.Local)
	walk = func(dir *tree.Local) {
		buf = binary.AppendUvarint(buf, uint64(dir.Len()))
		buf = binary.AppendUvarint(buf, uint64(len(dir.Val.Temps())))
		if rules := dir.Val.Rules(); len(rules) > 0 {
			buf = fmt.Appendf(buf, "%#v", rules)
		}
		for _, l := range dir.Sorted() {
			st := l.Val.Stat
			buf = append(append(buf, l.Name()...), 0)
			switch {
			case l.Val.Journaled:
				buf = append(buf, '!')
			case l.Val.Skipped():
				buf = append(buf, '-')
			case st.IsDir():
				buf = binary.AppendUvarint(append(buf, '/', byte(st.Privacy())), st.Inode)
				walk(l)
			default:
				buf = append(buf, '=')
				for _, n := range [...]int64{st.Size, st.Mtime, st.Ctime, int64(st.Inode), int64(st.Mode)} {
					buf = binary.AppendVarint(buf, n)
				}
			}
		}
		h.Write(buf)
		buf = buf[:0]
	}
	walk(root)
	return fmt.Sprintf("%x", h.Sum(nil))
}

// Settled reports whether an equal digest would prove an equal folder: no file is too new for its
// metadata to be trusted, and no download is unfinished.
func Settled(root *tree.Local) bool {
	for l := range root.All() {
		trusted := l.Val.Skipped() || l.Val.Stat.IsDir() || l.Val.Stat.Settled(l.Val.ReadAt)
		if !trusted || len(l.Val.Temps()) > 0 {
			return false
		}
	}
	return len(root.Val.Temps()) == 0
}
