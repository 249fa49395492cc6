package libsql

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"tidemark/shared/database"
)

// FuzzLongTexts requires that taking texts out and putting them back changes no value.
func FuzzLongTexts(f *testing.F) {
	long := strings.Repeat("é", minLongText)
	for _, seed := range []string{"", "~0", "~", long, long + `\`, `"value":"` + long, `x"value`, "\x00\n" + long} {
		f.Add(seed, long)
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		check := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		type cell struct {
			Name  string `json:"name"`
			Value any    `json:"value"`
		}
		decode := func(answer []byte) (row database.Row) {
			var cells []cell
			check(json.Unmarshal(answer, &cells))
			for _, c := range cells {
				row = append(row, c.Value)
			}
			return row
		}
		answer, err := json.MarshalIndent([]cell{{second, first}, {first, 1.5}, {"", second}, {"", long}}, "", " ")
		check(err)
		var texts longTexts
		short, err := texts.takeOut(answer)
		check(err)
		got := decode(short)
		if got[3] == long {
			t.Error("a long text was left in")
		}
		texts.putBack(database.Rows{got})
		if diff := cmp.Diff(decode(answer), got); diff != "" {
			t.Error(diff)
		}
	})
}
