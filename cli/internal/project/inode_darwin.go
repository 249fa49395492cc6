package project

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// inodeOf names a folder in a way that outlasts a rename, or returns "".
func inodeOf(dir string) string {
	var st unix.Stat_t
	if unix.Stat(dir, &st) != nil || st.Btim.Sec <= 0 {
		return ""
	}
	return fmt.Sprint(st.Ino, st.Btim.Sec, st.Btim.Nsec)
}
