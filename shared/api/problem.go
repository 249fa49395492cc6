// Package api is what every route shares: tokens, limits, errors, repeatable
// writes, and the adapters that put one handler behind Lambda or inside a
// process.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// Codes of the problems that any route can return. Domains add their own.
const (
	CodeInvalid          = "invalid_request"
	CodeUnauthorized     = "unauthorized"
	CodeForbidden        = "forbidden"
	CodeNotFound         = "not_found"
	CodeMethodNotAllowed = "method_not_allowed"
	CodeTooLarge         = "too_large"
	CodeKeyReused        = "idempotency_key_reused"
	CodeUnavailable      = "unavailable"
	CodeInternal         = "internal"
)

const problemType = "application/problem+json"

// Problem is an error as RFC 9457 problem details. A handler returns one to
// choose what the caller sees; any other error is logged and hidden.
type Problem struct {
	Title  string       `json:"title"`
	Status int          `json:"status"`
	Code   string       `json:"code" doc:"Stable name of the cause, for programs."`
	Detail string       `json:"detail" doc:"The cause and the way out, for people."`
	Errors []FieldError `json:"errors,omitempty"`
}

// FieldError points at one wrong part of a request.
type FieldError struct {
	Location string `json:"location" example:"body.session"`
	Message  string `json:"message"`
}

// Errorf makes a problem.
func Errorf(status int, code, format string, args ...any) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Invalid is the 422 for one field, located like "body.steps" or "query.limit".
func Invalid(location, format string, args ...any) *Problem {
	message := fmt.Sprintf(format, args...)
	p := Errorf(http.StatusUnprocessableEntity, CodeInvalid, "%s: %s", location, message)
	p.Errors = []FieldError{{Location: location, Message: message}}
	return p
}

// NotFound is the 404 for a thing that is missing or is another owner's.
func NotFound(format string, args ...any) *Problem {
	return Errorf(http.StatusNotFound, CodeNotFound, format, args...)
}

// HasCode reports whether err is a problem with the given code.
func HasCode(err error, code string) bool {
	p, ok := errors.AsType[*Problem](err)
	return ok && p.Code == code
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus returns the HTTP status.
func (p *Problem) GetStatus() int { return p.Status }

// ContentType returns the media type of problem details.
func (p *Problem) ContentType(string) string { return problemType }

// WriteError answers a request with err, as a typed handler's error would be.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	p := AsProblem(r.Context(), err)
	w.Header().Set("Content-Type", problemType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // the caller has gone
}

// AsProblem hides an internal error from the caller and keeps it for the log. An
// admin is told the grant or setting at fault, where that is known.
func AsProblem(ctx context.Context, err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	c := callOf(ctx)
	c.failure = err
	p := Errorf(http.StatusInternalServerError, CodeInternal, "the server failed; its log has the cause under request %s", c.id)
	switch {
	case errors.Is(err, database.ErrNewerSchema):
		p = Errorf(http.StatusServiceUnavailable, CodeUnavailable, "the database is newer than this server; finish the upgrade and try again")
	case errors.Is(err, objects.ErrUnavailable):
		p = Errorf(http.StatusServiceUnavailable, CodeUnavailable, "the object store is not answering; try again")
	case errors.Is(err, database.ErrUnavailable), errors.Is(err, database.ErrUncertain):
		p = Errorf(http.StatusServiceUnavailable, CodeUnavailable, "the database is busy or not answering; try again with the same Idempotency-Key")
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		p = Errorf(http.StatusServiceUnavailable, CodeUnavailable, "the request ran out of time; try again with the same Idempotency-Key")
	}
	if c.inProcess {
		// The caller is the operator, and there is no log to look in.
		p.Detail = err.Error()
	}
	if advice := adviceFor(err); advice != "" && c.principal.Admin {
		p.Detail += "; " + advice
	}
	return p
}

// validationProblem stands in for huma's error constructor. It leaves out the
// offending values, which can be large or secret.
func validationProblem(status int, message string, causes ...error) huma.StatusError {
	const maxCauses = 10
	p := Errorf(status, CodeInvalid, "%s", message)
	if status >= http.StatusInternalServerError {
		return Errorf(status, CodeInternal, "the server failed")
	}
	var parts []string
	for _, cause := range causes[:min(len(causes), maxCauses)] {
		if detail, ok := errors.AsType[*huma.ErrorDetail](cause); ok {
			e := FieldError{Location: fmt.Sprintf("%.200s", detail.Location), Message: fmt.Sprintf("%.300s", detail.Message)}
			p.Errors = append(p.Errors, e)
			parts = append(parts, e.Location+": "+e.Message)
		}
	}
	if len(parts) > 0 {
		p.Detail = strings.Join(parts, "; ")
	}
	return p
}
