package historyimport

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestRead(t *testing.T) {
	const now, oldest = 1_700_000_000, "1699308800"
	database := []byte{3, 0, 0, 0}
	for _, number := range []uint64{2, 8, binary.LittleEndian.Uint64([]byte("/line\nab")), math.Float64bits(2.5), now - 5, 1 << 62} {
		database = binary.LittleEndian.AppendUint64(database, number)
	}
	spaced := filepath.Join(t.TempDir(), "real ")
	if err := os.Mkdir(spaced, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ name, program, data, want string }{
		{"empty", "z", "", ""},
		{"ranks and times", "z", "/a|b|2.6|1699999999\n/old/|0,2|5\n/next|1e+30|9999999999999\n/old|1|6", "/a|b 3 1699999999;/old 1 " + oldest + ";/next 1000000 1700000000"},
		{"Windows", "z", "\ufeff/café|1|1\r\n\r\n/b|2|1 \r\n", "/café 1 " + oldest + ";/b 2 " + oldest},
		{"odd names", "z", "/caf\xe9|1|1\n/b |1|1\n" + spaced + "|1|1", spaced + " 1 " + oldest +
			`;line 1: there is no "/caf\xe9"; if the file is in another encoding, save it as UTF-8;line 2: there is no "/b "; check the space at its end`},
		{"UTF-16", "z", "\xff\xfe/\x00|\x002\x00|\x001\x00", "/ 2 " + oldest},
		{"bad lines", "z", "a|1|1\n/b|NaN|1\n/c|1\n/d|1|1", "/d 1 " + oldest +
			`;line 1: "a" is not an absolute path;line 2: its rank is not a number;line 3: "/c|1" is not of the form PATH|RANK|TIME`},
		{"weights", "autojump", "10.0\t/a\n22.360679775\t/b c \n0\t/d\n", "/a 1 " + oldest + ";/b c 5 " + oldest + ";/d 1 " + oldest},
		{"listing", "zoxide", "  12.0 /a b\n   4 /c\n", "/a b 12 " + oldest + ";/c 4 " + oldest},
		{"cut short", "zoxide", string(database), "/line\nab 3 1699999995;entry 2: the file ends here, too early"},
		{"zeroed", "zoxide", "\x00\x00\x00\x00", "this is version 0 of zoxide's database, and only 3 can be read; import what `zoxide query --list --score` prints instead"},
	} {
		file := filepath.Join(t.TempDir(), "data")
		if err := os.WriteFile(file, []byte(c.data), 0o600); err != nil {
			t.Fatal(err)
		}
		program := Programs()[slices.IndexFunc(Programs(), func(p Program) bool { return p.Name == c.program })]
		contents, err := program.Read(file, time.Unix(now, 0))
		var got []string
		for _, d := range contents.Directories {
			got = append(got, fmt.Sprint(d.Dir(), " ", d.Visits, " ", d.VisitedAt.Unix()))
		}
		if err != nil {
			got = append(got, strings.TrimPrefix(err.Error(), file+": "))
		}
		if got := strings.Join(append(got, contents.Problems...), ";"); got != c.want {
			t.Errorf("%s:\n got %q\nwant %q", c.name, got, c.want)
		}
	}
}
