package human

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Count writes a number with a noun that takes an s, as in "1 row" and "2 rows".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.FormatInt(n, 10) + " " + noun
}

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
