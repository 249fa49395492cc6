package synced

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"tidemark/internal/fsutil"
	"tidemark/internal/human"
)

const outcomeEnding = ".status"

// Outcome is how a folder's syncs have gone.
type Outcome struct {
	Dir string `json:"dir"`
	// LastSuccess is the end of the last sync that left nothing undone. The rest is of the last attempt.
	LastSuccess time.Time `json:"last_success,omitzero"`
	// Error says why it ended early.
	Error string `json:"error,omitempty"`
	// Held describes the deletes that wait for the user's word.
	Held string `json:"held,omitempty"`
	// Failed counts the paths that did not sync.
	Failed int `json:"failed,omitempty"`
}

// Problem says what the last attempt left undone, and is empty if that is nothing.
func (o Outcome) Problem() string {
	problems := []string{o.Error, o.Held}
	if o.Failed > 0 {
		problems = append(problems, human.Count(o.Failed, "path")+" did not sync")
	}
	return strings.Join(slices.DeleteFunc(problems, func(problem string) bool { return problem == "" }), "\n")
}

// Outcome is zero if none has been noted, or its file is damaged.
func (p Place) Outcome() (o Outcome) {
	data, err := os.ReadFile(p.file(outcomeEnding))
	if err != nil || json.Unmarshal(data, &o) != nil {
		return Outcome{}
	}
	return o
}

// Note stores how an attempt has just ended, and fills in the time. No sync depends on it, so it is not flushed.
func (p Place) Note(o Outcome) error {
	if !p.Exists() {
		return nil
	}
	o.LastSuccess = time.Now().UTC()
	if o.Problem() != "" {
		o.LastSuccess = p.Outcome().LastSuccess
	}
	dir, name := filepath.Split(p.file(outcomeEnding))
	temp, err := fsutil.CreateTemp(dir, name+"-*")
	if err != nil {
		return err
	}
	if err = errors.Join(json.NewEncoder(temp).Encode(o), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), p.file(outcomeEnding))
	}
	if err != nil {
		_ = os.Remove(temp.Name()) // The first error says what is wrong.
	}
	return err
}
