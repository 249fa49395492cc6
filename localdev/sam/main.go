// Command sam writes localdev/template.yaml and the sample events from the
// catalog. `make sam` calls it.
package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"tidemark/internal/testkit/servers"
	"tidemark/shared/catalog"
)

//go:embed template.tmpl
var source string

func main() {
	if err := write(); err != nil {
		fmt.Fprintln(os.Stderr, "sam:", err)
		os.Exit(1)
	}
}

func write() error {
	root, err := servers.Root()
	if err != nil {
		return err
	}
	files, err := generate()
	if err != nil {
		return err
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(root, "localdev", name), data, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// generate returns each file by its path under localdev.
func generate() (map[string][]byte, error) {
	files, err := sampleEvents()
	if err != nil {
		return nil, err
	}
	t, err := template.New("").Funcs(template.FuncMap{"id": logicalID}).Parse(source)
	if err != nil {
		return nil, err
	}
	var yaml bytes.Buffer
	err = t.Execute(&yaml, struct {
		Functions                    []function
		Bucket, AccessKey, SecretKey string
	}{functions(), servers.Bucket, servers.AccessKey, servers.SecretKey})
	files["template.yaml"] = yaml.Bytes()
	return files, err
}

// function is a function with what calls it.
type function struct {
	catalog.FunctionSpec
	Routes    []catalog.Route
	Schedules []catalog.Schedule
	Default   bool
}

func functions() []function {
	var all []function
	for _, spec := range catalog.Functions() {
		f := function{FunctionSpec: spec, Default: spec.Name == catalog.FnDefault}
		for _, route := range catalog.Routes() {
			if route.Function == spec.Name {
				f.Routes = append(f.Routes, route)
			}
		}
		for _, schedule := range catalog.Schedules() {
			if schedule.Function == spec.Name {
				f.Schedules = append(f.Schedules, schedule)
			}
		}
		all = append(all, f)
	}
	return all
}

// logicalID turns sync-plan into SyncPlan.
func logicalID(name string) string {
	var id strings.Builder
	for word := range strings.SplitSeq(name, "-") {
		id.WriteString(strings.ToUpper(word[:1]) + word[1:])
	}
	return id.String()
}
