package main

import (
	"bytes"
	"encoding/json"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/awslabs/goformation/v7/cloudformation/serverless"
	"github.com/awslabs/goformation/v7/intrinsics"
	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
)

func read(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", name))
	testkit.Check(t, err)
	return data
}

func TestTheCommittedFilesAreCurrent(t *testing.T) {
	files, err := generate()
	testkit.Check(t, err)
	for name, want := range files {
		if !bytes.Equal(want, read(t, name)) {
			t.Errorf("localdev/%s is stale; run `make sam`", name)
		}
	}
}

// goformation has no ScheduleV2, and guesses an event's type from its keys.
type event struct {
	Type       string
	Properties struct{ Method, Path, PayloadFormatVersion, ScheduleExpression, Input string }
}

// parse reads the committed template. goformation refuses a property that SAM
// does not have, or one of the wrong type.
func parse(t *testing.T) (map[string]serverless.Function, map[string]map[string]event) {
	t.Helper()
	resolved, err := intrinsics.ProcessYAML(read(t, "template.yaml"), nil)
	testkit.Check(t, err)
	var typed struct {
		Resources map[string]serverless.Function
	}
	testkit.Check(t, json.Unmarshal(resolved, &typed))
	var plain struct {
		Resources map[string]struct {
			Properties struct{ Events map[string]event }
		}
	}
	testkit.Check(t, json.Unmarshal(resolved, &plain))
	events := map[string]map[string]event{}
	for id, r := range plain.Resources {
		events[id] = r.Properties.Events
	}
	return typed.Resources, events
}

func TestTheTemplateAgreesWithTheCatalog(t *testing.T) {
	type summary struct {
		MemoryMB, Seconds int
		Platform          []string
		Events            []string
	}
	want, got := map[catalog.Function]*summary{}, map[catalog.Function]*summary{}
	for _, spec := range catalog.Functions() {
		want[spec.Name] = &summary{MemoryMB: spec.MemoryMB, Seconds: int(spec.Timeout.Seconds()), Platform: []string{"provided.al2023", "bootstrap", "arm64"}}
	}
	add := func(s *summary, words ...string) {
		s.Events = append(s.Events, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
		slices.Sort(s.Events)
	}
	add(want[catalog.FnDefault], "HttpApi", "2.0")
	for _, route := range catalog.Routes() {
		add(want[route.Function], "HttpApi", route.Method, route.Path, "2.0")
	}
	for _, schedule := range catalog.Schedules() {
		add(want[schedule.Function], "ScheduleV2", schedule.Expression(), schedule.Payload())
	}

	functions, events := parse(t)
	for id, f := range functions {
		s := &summary{MemoryMB: *f.MemorySize, Seconds: *f.Timeout, Platform: append([]string{*f.Runtime, *f.Handler}, f.Architectures...)}
		for _, e := range events[id] {
			p := e.Properties
			add(s, e.Type, p.Method, p.Path, p.PayloadFormatVersion, p.ScheduleExpression, p.Input)
		}
		got[catalog.Function(path.Base(*f.CodeUri.String))] = s
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("run `make sam` (-catalog +template):\n%s", diff)
	}
}

func TestTheComposeFileServesTheTemplate(t *testing.T) {
	var compose struct {
		Name     string
		Services map[string]struct {
			Image                   string
			Command, Ports, Volumes []string
			Environment             map[string]string
		}
		Networks map[string]struct{ Name string }
		Volumes  map[string]struct{}
	}
	decoder := yaml.NewDecoder(bytes.NewReader(read(t, "compose.yaml")))
	decoder.KnownFields(true)
	testkit.Check(t, decoder.Decode(&compose))

	functions, _ := parse(t)
	env := functions["Cleanup"].Environment.Variables
	for _, name := range []string{"TIDEMARK_DB_URL", "AWS_ENDPOINT_URL_S3"} {
		u, err := url.Parse(env[name])
		testkit.Check(t, err)
		if ports := compose.Services[u.Hostname()].Ports; !slices.Equal(ports, []string{"127.0.0.1:" + u.Port() + ":" + u.Port()}) {
			t.Errorf("%s is %s, but that service has the ports %v", name, u, ports)
		}
	}
	s3 := compose.Services["s3"]
	want := []string{env["TIDEMARK_S3_ACCESS_KEY_ID"], env["TIDEMARK_S3_SECRET_ACCESS_KEY"], "s3:/data/" + env["TIDEMARK_BUCKET"], env["TIDEMARK_S3_PUBLIC_ENDPOINT"]}
	got := []string{s3.Environment["ROOT_ACCESS_KEY"], s3.Environment["ROOT_SECRET_KEY"], s3.Volumes[0], "http://" + strings.TrimSuffix(s3.Ports[0], ":7070")}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-template +compose):\n%s", diff)
	}
	if compose.Services["sqld"].Environment["SQLD_CHECKPOINT_INTERVAL_S"] == "" {
		t.Error("sqld would use automatic checkpoints")
	}
}
