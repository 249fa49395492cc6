package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/aws/jsii-runtime-go"

	"tidemark/infra/internal/stage"
	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
)

var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "tidemark-infra-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	defer jsii.Close()
	m.Run()
}

// synthesized makes the stages of testdata once for all tests. Since synth fails
// on a finding, each is also clean under cdk-nag.
var synthesized = sync.OnceValue(func() error {
	lambdas := filepath.Join(scratch, "lambda")
	for _, spec := range catalog.Functions() {
		dir := filepath.Join(lambdas, string(spec.Name))
		if err := errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, "bootstrap"), []byte(spec.Name), 0o755)); err != nil {
			return err
		}
	}
	for _, name := range []string{"aws", "r2"} {
		s, err := stage.Load(filepath.Join("testdata", name+".toml"))
		if err == nil {
			err = synth(s, lambdas, filepath.Join(scratch, name))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
})

// assembly reads a file of a stage's cloud assembly.
func assembly[T any](t *testing.T, stageName, file string) T {
	t.Helper()
	testkit.Tool(t, "node")
	testkit.Check(t, synthesized())
	data, err := os.ReadFile(filepath.Join(scratch, stageName, file))
	testkit.Check(t, err)
	var value T
	testkit.Check(t, json.Unmarshal(data, &value))
	return value
}

// resource is a template's entry, with the properties that a test asks for.
type resource[P any] struct {
	Type, DeletionPolicy string
	DependsOn            []string
	Properties           P
}

// resources returns those of one type in a stack, by logical id.
func resources[P any](t *testing.T, stageName, stack, kind string) map[string]resource[P] {
	t.Helper()
	template := assembly[struct{ Resources map[string]json.RawMessage }](t, stageName, "tidemark-"+stageName+"-"+stack+".template.json")
	found := map[string]resource[P]{}
	for id, raw := range template.Resources {
		var r resource[P]
		if err := json.Unmarshal(raw, &r); r.Type == kind {
			testkit.Check(t, err)
			found[id] = r
		}
	}
	return found
}

// only returns the one resource of a type.
func only[P any](t *testing.T, stageName, stack, kind string) resource[P] {
	t.Helper()
	found := resources[P](t, stageName, stack, kind)
	for _, r := range found {
		if len(found) == 1 {
			return r
		}
	}
	t.Fatalf("the %s stack has %d of %s, want 1", stack, len(found), kind)
	return resource[P]{}
}

// text is a string of a template, with each reference written as <ID>. An import
// reads as the id of what it imports.
type text string

func (x *text) UnmarshalJSON(data []byte) error {
	var call struct {
		Ref    string
		GetAtt []string          `json:"Fn::GetAtt"`
		Import string            `json:"Fn::ImportValue"`
		Join   []json.RawMessage `json:"Fn::Join"`
	}
	if data[0] != '{' {
		return json.Unmarshal(data, (*string)(x))
	} else if err := json.Unmarshal(data, &call); err != nil {
		return err
	}
	switch {
	case call.Join != nil:
		var parts []text
		err := json.Unmarshal(call.Join[1], &parts)
		for _, part := range parts {
			*x += part
		}
		return err
	case call.GetAtt != nil:
		call.Ref = call.GetAtt[0]
	case call.Import != "":
		// An export's name is its kind, the id, any attribute, and a hash of 8 digits.
		_, name, _ := strings.Cut(call.Import[:len(call.Import)-8], ":ExportsOutput")
		name = strings.TrimPrefix(strings.TrimPrefix(name, "Ref"), "FnGetAtt")
		call.Ref = strings.TrimSuffix(strings.TrimSuffix(name, "Arn"), "QueueName")
	}
	*x = text("<" + call.Ref + ">")
	return nil
}

// id returns the first reference in the text.
func (x text) id() string {
	_, rest, _ := strings.Cut(string(x), "<")
	id, _, _ := strings.Cut(rest, ">")
	return id
}

// texts is a list, which a template may shorten to its one item.
type texts []text

func (x *texts) UnmarshalJSON(data []byte) error {
	if data[0] != '[' {
		data = []byte("[" + string(data) + "]")
	}
	return json.Unmarshal(data, (*[]text)(x))
}

type function struct {
	FunctionName, Runtime, Handler string
	Architectures                  []string
	MemorySize, Timeout            int
	Role                           text
	Code                           struct{ S3Key string }
	Environment                    struct{ Variables map[string]text }
	LoggingConfig                  struct{ LogGroup text }
	DeadLetterConfig               struct{ TargetArn text }

	id, stack string
}

// functions returns a stage's functions under their names in the catalog.
func functions(t *testing.T, stageName string) map[catalog.Function]function {
	t.Helper()
	found := map[catalog.Function]function{}
	for _, stack := range []string{"storage", "api", "schedules"} {
		for id, r := range resources[function](t, stageName, stack, "AWS::Lambda::Function") {
			r.Properties.id, r.Properties.stack = id, stack
			found[catalog.Function(strings.TrimPrefix(r.Properties.FunctionName, "tidemark-"+stageName+"-"))] = r.Properties
		}
	}
	return found
}

type policyDocument struct {
	Statement []struct {
		Effect           string
		Action, Resource texts
		Principal        struct{ Service string }
		Condition        struct{ Bool map[string]string }
	}
}

// grants lists all that a role may do, as "ACTION RESOURCE".
func grants(t *testing.T, stageName, stack string, role text) []string {
	t.Helper()
	if own := resources[struct{ ManagedPolicyArns, Policies []json.RawMessage }](t, stageName, stack, "AWS::IAM::Role")[role.id()]; own.Type == "" ||
		len(own.Properties.ManagedPolicyArns)+len(own.Properties.Policies) > 0 {
		t.Errorf("role %s is missing, or has a managed or an inline policy", role)
	}
	var list []string
	for _, policy := range resources[struct {
		Roles          texts
		PolicyDocument policyDocument
	}](t, stageName, stack, "AWS::IAM::Policy") {
		if policy.Properties.Roles[0] != role {
			continue
		}
		for _, statement := range policy.Properties.PolicyDocument.Statement {
			for _, action := range statement.Action {
				for _, resource := range statement.Resource {
					list = append(list, string(action+" "+resource))
				}
			}
		}
	}
	return list
}
