package history

import (
	"time"
	"unicode/utf8"
)

// Codes of the problems that history adds. Each comes with status 409.
const (
	// CodeAtOldest means that the cursor has no entry behind it.
	CodeAtOldest = "no_earlier_directory"
	// CodeNothingToCancel means that the stack of moves is empty.
	CodeNothingToCancel = "nothing_to_cancel"
	// CodeChanged means that the cursor or the latest move is not the expected one.
	CodeChanged = "history_changed"
)

// Location is a path in JSON. Paths are bytes, and JSON strings are not, so
// exactly one field is set.
type Location struct {
	Path       string `json:"path,omitempty" doc:"An absolute path that is UTF-8."`
	PathBase64 []byte `json:"path_base64,omitempty" doc:"Instead of path, for one that is not UTF-8."`
}

// Locate returns the location of a path.
func Locate(dir string) Location {
	if utf8.ValidString(dir) {
		return Location{Path: dir}
	}
	return Location{PathBase64: []byte(dir)}
}

// Dir returns the path's bytes, whichever field holds them.
func (l Location) Dir() string {
	if len(l.PathBase64) > 0 {
		return string(l.PathBase64)
	}
	return l.Path
}

// RecordRequest adds to a session. It has one of a path, Paths and Visits.
type RecordRequest struct {
	Session string `json:"session"`
	Location
	Paths  []string `json:"paths,omitempty" doc:"Several paths, oldest first."`
	Visits []Visit  `json:"visits,omitempty" doc:"Several paths with their details, oldest first."`
	Source string   `json:"source,omitempty" doc:"Names a sender that numbers its visits. A number that it has delivered to this session is ignored for as long as the session lasts."`
}

// Visit is one directory change.
type Visit struct {
	Location
	At     *time.Time `json:"at,omitempty" doc:"When it happened. The default, and the latest allowed, is now."`
	Number int64      `json:"number,omitempty" doc:"With source: positive, and higher than that of the visit before."`
}

// Recorded is the answer to a [RecordRequest].
type Recorded struct {
	Cursor    int64 `json:"cursor" doc:"The id of the entry that the session is at."`
	Delivered int64 `json:"delivered,omitempty" doc:"With source: the highest number that it has delivered."`
}

// BackRequest moves a cursor back.
type BackRequest struct {
	Session string `json:"session"`
	Steps   int    `json:"steps,omitempty" minimum:"1" maximum:"999" doc:"The default is 1. Past the start, the move ends at the oldest entry."`
	Cursor  int64  `json:"cursor,omitempty" doc:"Move only if the cursor is still this one."`
}

// CancelRequest takes the latest move off the stack.
type CancelRequest struct {
	Session string `json:"session"`
	Move    int64  `json:"move,omitempty" doc:"Cancel only if this is still the latest move."`
	Discard bool   `json:"discard,omitempty" doc:"Drop the move and leave the cursor, for an origin that is gone."`
}

// Position is the entry that a cursor is at.
type Position struct {
	Location
	Cursor int64 `json:"cursor" doc:"The entry's id."`
}

// ListRequest asks for the entries behind a cursor.
type ListRequest struct {
	Session string `query:"session" required:"true"`
	Limit   int    `query:"limit" minimum:"1" maximum:"999" doc:"The default is 10."`
}

// Listing is one snapshot of a session.
type Listing struct {
	Position
	VisitedAt time.Time `json:"visited_at"`
	Entries   []Entry   `json:"entries" doc:"Nearest first."`
	Undo      *Move     `json:"undo,omitempty" doc:"The move that cancel would undo."`
}

// Entry is a directory behind the cursor.
type Entry struct {
	Steps int `json:"steps"`
	Location
	VisitedAt time.Time `json:"visited_at"`
}

// Move is a move back, with the directory that it started from.
type Move struct {
	ID int64 `json:"id"`
	Location
	Steps int `json:"steps" doc:"How far ahead of the cursor its origin is."`
}

// SearchRequest looks for directories in all of an owner's sessions.
type SearchRequest struct {
	Words []string `query:"word,explode" doc:"Each must be in the path, in this order and in any case."`
	Limit int      `query:"limit" minimum:"1" maximum:"999" doc:"The default is 10."`
}

// Matches is the answer to a [SearchRequest].
type Matches struct {
	Matches []Match `json:"matches" doc:"Best first."`
}

// Match is a directory that a search found.
type Match struct {
	Location
	Visits    int64     `json:"visits"`
	VisitedAt time.Time `json:"visited_at"`
}

// ImportRequest brings in what another program knows.
type ImportRequest struct {
	Directories []Match `json:"directories" doc:"A directory that is known already keeps the higher number of visits and the later time."`
}

// Count is the answer to an import, or to a request to forget.
type Count struct {
	Directories int64 `json:"directories" doc:"How many were taken in, or forgotten."`
}
