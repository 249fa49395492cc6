package syncer

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/syncplan"
)

// Most syncs find nothing to do. A cycle that has proved so stores a digest of its scan, and while
// the scan gives the same digest and the delta is empty, the next ones need not load the baseline.

// digest covers all that a cycle would learn from the scan.
func digest(root *localNode) string {
	h := sha256.New()
	var buf []byte
	var walk func(dir *localNode)
	walk = func(dir *localNode) {
		buf = binary.AppendUvarint(buf, uint64(len(dir.Kids)))
		buf = binary.AppendUvarint(buf, uint64(len(dir.Val.temps)))
		if len(dir.Val.rules) > 0 {
			buf = fmt.Appendf(buf, "%#v", dir.Val.rules)
		}
		for _, key := range dir.Keys() {
			l := dir.Kids[key]
			st := l.Val.stat
			switch buf = append(append(buf, l.Name...), 0); {
			case l.Val.opaque:
				buf = append(buf, '-')
			case l.Val.typ == syncplan.Folder:
				buf = binary.AppendUvarint(append(buf, '/'), st.Inode)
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

// noteIdle stores the digest after a cycle that had nothing to do, if no file is too new to trust.
func (c *cycle) noteIdle(ctx context.Context) error {
	trusted := len(c.report.Failures) == 0 && len(c.local.Val.temps) == 0
	c.local.Walk(func(l *localNode) {
		known := l.Val.opaque || l.Val.typ == syncplan.Folder || l.Val.stat.Settled(l.Val.readAt)
		trusted = trusted && known && len(l.Val.temps) == 0
	})
	if !trusted {
		return nil
	}
	return c.save(ctx, state.Update{Idle: digest(c.local)})
}
