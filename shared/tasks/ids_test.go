package tasks

import (
	"testing"
	"unicode"
)

func TestEveryLetterMatchesItsOtherCases(t *testing.T) {
	for r := range unicode.MaxRune {
		if other := unicode.SimpleFold(r); other != r && normalize(string(r)) != normalize(string(other)) {
			t.Errorf("%U and %U differ only in case, but make different tasks", r, other)
		}
	}
}
