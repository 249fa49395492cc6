package tasks

import (
	"cmp"
	"net/http"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Sizes are in bytes. A whole plan travels in one answer, so a session's limits
// keep that within what Lambda and libSQL can return.
const (
	maxTitle       = 4 << 10
	maxDescription = 64 << 10
	maxReason      = 4 << 10
	maxPath        = 4 << 10
	maxDepth       = 256
	maxTasks       = 10_000
	maxSessionText = 4 << 20
	maxEventPage   = 2 << 20
	maxAttached    = 256
	maxMarks       = 32
	maxMatches     = 200
	// maxCmd is where a command is cut. Every event of a bulk add repeats it.
	maxCmd = 256
)

func checkText(location, text string, limit int) error {
	if len(text) > limit {
		return api.Invalid(location, "it has %d bytes and the limit is %d; shorten it", len(text), limit)
	}
	if strings.ContainsRune(text, 0) {
		return api.Invalid(location, "it holds a NUL character; send plain text")
	}
	return nil
}

// checkWording trims the title in place. Either field may be nil.
func checkWording(location string, title, description *string) error {
	if title != nil {
		if *title = strings.TrimSpace(*title); *title == "" {
			return api.Invalid(location+".title", "it is blank; give one with -t TITLE")
		}
		if err := checkText(location+".title", *title, maxTitle); err != nil {
			return err
		}
	}
	if description == nil {
		return nil
	}
	return checkText(location+".description", *description, maxDescription)
}

func (e Edit) rewords() bool { return e.Title != nil || e.Description != nil }

// check trims the title and the reason in place.
func (e *Edit) check() error {
	e.Reason = strings.TrimSpace(e.Reason)
	return cmp.Or(checkWording("body", e.Title, e.Description), checkText("body.reason", e.Reason, maxReason))
}

func reasonRequired(what, command string) error {
	return api.Errorf(http.StatusUnprocessableEntity, CodeReasonRequired, "%s needs a reason; run `%s -r REASON`", what, command)
}

// recordedCmd is the command as an event keeps it.
func recordedCmd(given, fallback string) string {
	cmd := cmp.Or(strings.ReplaceAll(given, "\x00", ""), fallback)
	if len(cmd) > maxCmd {
		cmd = strings.ToValidUTF8(cmd[:maxCmd], "") + "…"
	}
	return cmd
}

// requireRoom fails if a session's tasks, given as a query for their titles and
// descriptions, are over its limits. Text counts as the JSON it will be sent in.
func requireRoom(tasks database.Statement) database.Statement {
	return sessionFull.Require("SELECT count(*) <= ? AND total(octet_length(json_quote(title || description))) <= ? FROM (?)", maxTasks, maxSessionText, tasks)
}
