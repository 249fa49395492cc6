package tasks

import (
	"testing"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

func TestNormalizeFoldsEveryCharacterAsUnicodeDoes(t *testing.T) {
	fold := cases.Fold()
	for r := range rune(0x30000) { // the planes above hold no letter with a case or a decomposition
		text := "-" + string(r) + "-"
		want := norm.NFC.String(fold.String(text))
		if unicode.Is(unicode.Cherokee, r) {
			// The cases package swaps this script's two cases, where Unicode keeps the capitals.
			want = "-" + string(unicode.ToUpper(r)) + "-"
		}
		if got := normalize(text); got != want {
			t.Errorf("%U folds to %+q, want %+q", r, got, want)
		}
	}
}
