package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

var (
	commandLine = regexp.MustCompile(`^  ([a-z][a-z-]*) +\S`)
	flagLine    = regexp.MustCompile(`^ +(?:(-\w), )?(--[\w-]+)`)
)

// helpEntries lists the commands, aliases and flags in the help of a command and of those below it.
func helpEntries(u *testkit.User, command ...string) []string {
	name := strings.Join(append([]string{"tidemark"}, command...), " ")
	entries := []string{name}
	_, help, _ := strings.Cut(u.Run(slices.Concat(command, []string{"--help"})...), "\nUsage:\n")
	heading := "Usage:"
	for line := range strings.Lines(help) {
		switch {
		case !strings.HasPrefix(line, " "):
			if strings.HasSuffix(line, ":\n") {
				heading = strings.TrimSpace(line)
			}
		case heading == "Usage:" || heading == "Examples:":
		case heading == "Aliases:":
			for alias := range strings.SplitSeq(strings.TrimSpace(line), ", ") {
				entries = append(entries, name+" as "+alias)
			}
		case strings.HasSuffix(heading, "Flags:"):
			if match := flagLine.FindStringSubmatch(line); match != nil {
				entries = append(entries, name+" "+match[2])
				if match[1] != "" {
					entries = append(entries, name+" "+match[1]+" for "+match[2])
				}
			}
		default:
			if match := commandLine.FindStringSubmatch(line); match != nil {
				entries = append(entries, helpEntries(u, slices.Concat(command, match[1:])...)...)
			}
		}
	}
	return entries
}

// requireListed guards against a listing that passes by finding nothing.
func requireListed(t *testing.T, entries []string, samples ...string) {
	t.Helper()
	if absent := missing(samples, entries); len(absent) > 0 {
		t.Fatalf("%q are not among:\n%s", absent, strings.Join(entries, "\n"))
	}
}

func TestNoCommandOrFlagIsGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		promised := helpEntries(released.user(t))
		requireListed(t, promised, "tidemark sync --watch", "tidemark np task add -t for --title", "tidemark np task add --json", "tidemark bd cancel as c")
		for _, entry := range missing(promised, helpEntries(today(t).user(t))) {
			t.Errorf("%s is gone", entry)
		}
	})
}

// openAPI is the part of an OpenAPI document that callers depend on.
type openAPI struct {
	Paths map[string]map[string]struct {
		Parameters []struct {
			In, Name string
			Required bool
			Schema   *schema
		}
		RequestBody body
		Responses   map[string]body
	}
	Components struct{ Schemas map[string]*schema }
}

type body struct {
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref string `json:"$ref"`
	// Type is a name, or a list of them.
	Type       any
	Enum       []any
	Required   []string
	Properties map[string]*schema
	Items      *schema
}

// routeEntries lists a version's routes with their parameters and fields, and
// apart from them the inputs that a caller must send.
func routeEntries(t *testing.T, v version) (offered, required []string) {
	t.Helper()
	var document openAPI
	testkit.Check(t, json.Unmarshal(testkit.Must(os.ReadFile(filepath.Join(v.source, "docs", "openapi.json"))), &document))
	for path, operations := range document.Paths {
		for method, operation := range operations {
			route := strings.ToUpper(method) + " " + path
			offered = append(offered, route)
			for _, parameter := range operation.Parameters {
				name := route + " " + parameter.In + "." + parameter.Name
				fields, _ := document.fields(name, parameter.Schema)
				offered = append(offered, fields...)
				if parameter.Required {
					required = append(required, name)
				}
			}
			for media, content := range operation.RequestBody.Content {
				fields, needed := document.fields(route+" "+media+" body", content.Schema)
				offered, required = append(offered, fields...), append(required, needed...)
			}
			for status, response := range operation.Responses {
				for media, content := range response.Content {
					fields, _ := document.fields(route+" "+media+" "+status, content.Schema)
					offered = append(offered, fields...)
				}
			}
		}
	}
	return offered, required
}

// fields names each field by its place, so that a schema may be renamed. within
// holds the references that led here, which stops a schema that contains itself.
func (d openAPI) fields(name string, s *schema, within ...string) (all, required []string) {
	if s == nil || slices.Contains(within, s.Ref) {
		return []string{name}, nil
	}
	if s.Ref != "" {
		return d.fields(name, d.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")], append(slices.Clip(within), s.Ref)...)
	}
	all = []string{name, fmt.Sprintf("%s of type %v", name, s.Type)}
	for _, value := range s.Enum {
		all = append(all, fmt.Sprintf("%s = %v", name, value))
	}
	for _, field := range s.Required {
		required = append(required, name+"."+field)
	}
	add := func(name string, s *schema) {
		fields, needed := d.fields(name, s, within...)
		all, required = append(all, fields...), append(required, needed...)
	}
	for field, property := range s.Properties {
		add(name+"."+field, property)
	}
	if s.Items != nil {
		add(name+"[]", s.Items)
	}
	return all, required
}

func TestNoRouteOrFieldIsGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		promised, wasRequired := routeEntries(t, released)
		requireListed(t, promised, "GET /v1/runs query.limit", "POST /v1/drives/delta application/json 200.items[].etag of type string")
		requireListed(t, wasRequired, "POST /v1/drives/delta application/json body.drive_id")
		offered, required := routeEntries(t, today(t))
		for _, entry := range missing(promised, offered) {
			t.Errorf("%s is gone", entry)
		}
		// A new route, or a new optional object, may require what it likes.
		for _, input := range missing(required, wasRequired) {
			holder := input[:strings.LastIndex(input, ".")]
			route := strings.Join(strings.Fields(input)[:2], " ")
			isParameter := strings.Count(input, " ") == 2
			if slices.Contains(promised, holder) || isParameter && slices.Contains(promised, route) {
				t.Errorf("%s has become required", input)
			}
		}
	})
}
