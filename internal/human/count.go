package human

import (
	"fmt"
	"slices"
	"strings"
)

// Plural returns the form of a noun, a regular one, that goes with a number.
func Plural[N int | int64](n N, noun string) string {
	if n == 1 {
		return noun
	} else if strings.HasSuffix(noun, "s") {
		return noun + "es"
	}
	return noun + "s"
}

// Count writes a number with its noun, as in "1 row" and "2 rows".
func Count[N int | int64](n N, noun string) string { return fmt.Sprint(n, " ", Plural(n, noun)) }

// AddExample adds to a list for a message, which holds up to five short texts, once each.
func AddExample(examples []string, more ...string) []string {
	const most = 5
	for _, example := range more {
		example = strings.ToValidUTF8(fmt.Sprintf("%.200s", example), "?")
		if len(examples) < most && !slices.Contains(examples, example) {
			examples = append(slices.Clip(examples), example)
		}
	}
	return examples
}
