package tasks

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

const shortID = 6

// normalize makes text that differs only in outer space, case or Unicode form
// equal. Decomposing it first leaves few letters that fold to more than one.
//
// The x/text/cases package would add to the start-up of every command. A test
// holds this to the same result for each character.
func normalize(text string) string {
	var folded strings.Builder
	for _, r := range norm.NFD.String(strings.TrimSpace(text)) {
		switch {
		case r == 'ß', r == 'ẞ':
			folded.WriteString("ss")
		case r == 'ŉ', r == 'և', r == 'ẚ', r >= 'ﬀ' && r <= 'ﬗ': // ligatures
			folded.WriteString(norm.NFKD.String(string(r)))
		case r == 'ı': // its capital is I, whose small letter is another
			folded.WriteRune(r)
		case unicode.Is(unicode.Cherokee, r): // Unicode folds this script to capitals
			folded.WriteRune(unicode.ToUpper(r))
		default:
			folded.WriteRune(unicode.ToLower(unicode.ToUpper(r)))
		}
	}
	return norm.NFC.String(folded.String())
}

// draft is a task on its way in.
type draft struct {
	NewTask
	ID string `json:"id"`
	// Key says which adds are the same task. The id's hash cannot: it is the same
	// for "a|b" with "c" and for "a" with "b|c".
	Key string `json:"key"`
	// seed is the part of the id's hash that comes before the session's id.
	seed string
}

// newDrafts returns each distinct task once, and the key of every task given.
func newDrafts(tasks []NewTask) (drafts []draft, keys []string) {
	seen := make(map[string]bool, len(tasks))
	for _, task := range tasks {
		title, description := normalize(task.Title), normalize(task.Description)
		key := hashHex(title + "\x00" + description)[:32]
		keys = append(keys, key)
		if !seen[key] {
			seen[key] = true
			drafts = append(drafts, draft{NewTask: task, Key: key, seed: title + "|" + description + "|"})
		}
	}
	return drafts, keys
}

// assignIDs gives each draft the shortest start of its hash that no other task
// has. holders maps the ids known to be in use to their keys, and is added to.
func assignIDs(drafts []draft, sid string, holders map[string]string) {
	for i := range drafts {
		d := &drafts[i]
		// The key tells apart even tasks whose whole hashes are equal.
		digits := hashHex(d.seed+sid) + d.Key
		for n := shortID; n <= len(digits); n++ {
			d.ID = digits[:n]
			if key, taken := holders[d.ID]; !taken || key == d.Key {
				break
			}
		}
		holders[d.ID] = d.Key
	}
}
