package main

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
)

const account = "123456789012"

// question asks the IAM simulator whether a role may make a call.
type question struct {
	Account        string            `json:"account"`
	Policies       []iamPolicy       `json:"policies"`
	ResourcePolicy *iamPolicy        `json:"resourcePolicy"`
	Action         string            `json:"action"`
	Resource       string            `json:"resource"`
	Context        map[string]string `json:"context"`

	// who is the stage and the function.
	who string
}

func (q question) String() string { return q.who + ": " + q.Action + " on " + q.Resource }

// iamPolicy is a policy document with its references resolved.
type iamPolicy struct {
	Version   string
	Statement []iamStatement
}

type iamStatement struct {
	Effect               string
	Action, Resource     texts
	Principal, Condition json.RawMessage `json:",omitempty"`
}

// UnmarshalJSON refuses a field that would otherwise be left out of the simulation, such as NotAction.
func (s *iamStatement) UnmarshalJSON(data []byte) error {
	type plain iamStatement
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode((*plain)(s))
	for i, resource := range s.Resource {
		s.Resource[i] = text(deployedARN(resource))
	}
	return err
}

var reference = regexp.MustCompile(`<[^>]*>`)

// deployedARN fills in the references of an ARN as CloudFormation would. A resource
// gets its logical id for a name.
func deployedARN(x text) string {
	id := strings.ToLower(x.id())
	if strings.HasPrefix(string(x), "<") {
		switch {
		case strings.HasPrefix(id, "bucket"):
			x = "arn:aws:s3:::" + x
		case strings.Contains(id, "logs"):
			x = "arn:aws:logs:eu-west-1:" + account + ":log-group:" + x + ":*"
		default:
			x = "arn:aws:sqs:eu-west-1:" + account + ":" + x
		}
	}
	arn := strings.NewReplacer("<AWS::Partition>", "aws", "<AWS::AccountId>", account).Replace(string(x))
	return reference.ReplaceAllStringFunc(arn, func(ref string) string { return strings.ToLower(strings.Trim(ref, "<>")) })
}

// simulate returns the verdict on each question: Allowed, ImplicitlyDenied or ExplicitlyDenied.
func simulate(t *testing.T, questions []question) (verdicts []string) {
	t.Helper()
	script, modules, err := servers.NodeTool("iam", "simulate.cjs")
	testkit.Installed(t, err)
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), testkit.Tool(t, "node"), script)
	cmd.Env = append(os.Environ(), "NODE_PATH="+modules)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(testkit.Must(json.Marshal(questions))), &stderr
	output, err := cmd.Output()
	if err != nil || json.Unmarshal(output, &verdicts) != nil || len(verdicts) != len(questions) || len(verdicts) == 0 {
		t.Fatalf("%d verdicts on %d questions: %v\n%s", len(verdicts), len(questions), err, &stderr)
	}
	return verdicts
}
