package plans

import (
	"errors"
	"fmt"
	"strings"

	"tidemark/shared/api"
)

// Reword words a refused request for someone who typed a command, and so has seen
// no body or query. The problem keeps its code and status.
func Reword(err error) error {
	problem, ok := errors.AsType[*api.Problem](err)
	if !ok || len(problem.Errors) == 0 {
		return err
	}
	parts := make([]string, len(problem.Errors))
	for i, field := range problem.Errors {
		parts[i] = sentence(field)
	}
	reworded := *problem
	reworded.Detail = strings.Join(parts, "; ")
	return &reworded
}

// sentence puts the field's name in the place of "it". Other messages name their subject themselves.
func sentence(field api.FieldError) string {
	_, name, found := strings.Cut(field.Location, ".")
	if !found {
		return field.Message
	}
	subject := "the " + strings.NewReplacer("dir_base64", "directory", "dir", "directory", "_", " ").Replace(name[strings.LastIndexByte(name, '.')+1:])
	var index int
	if _, err := fmt.Sscanf(name, "tasks[%d].", &index); err == nil {
		subject += fmt.Sprint(" of task ", index+1)
	}
	if rest, ok := strings.CutPrefix(field.Message, "it "); ok {
		return subject + " " + rest
	} else if strings.HasPrefix(field.Message, "expected ") { // from the schema
		return subject + " is not valid: " + field.Message
	}
	return field.Message
}
