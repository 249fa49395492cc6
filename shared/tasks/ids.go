package tasks

import (
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

const shortID = 6

// normalize makes text that differs only in outer space, case or Unicode form
// equal. Folding treats some combining marks by their order, so the text is
// composed before it as well as after.
func normalize(text string) string {
	folded := cases.Fold().String(norm.NFC.String(strings.TrimSpace(text)))
	return norm.NFC.String(strings.Map(foldCherokee, folded))
}

// foldCherokee gives the capitals that Unicode folds this script to. The cases
// package swaps its two cases instead.
func foldCherokee(r rune) rune {
	if unicode.Is(unicode.Cherokee, r) {
		return unicode.ToUpper(r)
	}
	return r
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
