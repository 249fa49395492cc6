package main

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
)

// callList has the calls that the real functions make in the end-to-end tests.
const callList = "../localdev/e2e/testdata/calls.txt"

// role is a synthesized function with its role's policies.
type role struct {
	function
	policies []iamPolicy
	// bucketPolicy is that of the bucket that the stage makes, if it does.
	bucketPolicy *iamPolicy
}

func roleOf(t *testing.T, stageName string, f function) role {
	type attached struct {
		Roles          texts
		PolicyDocument iamPolicy
	}
	r := role{function: f}
	for _, policy := range resources[attached](t, stageName, f.stack, "AWS::IAM::Policy") {
		if slices.Contains(policy.Properties.Roles, f.Role) {
			r.policies = append(r.policies, policy.Properties.PolicyDocument)
		}
	}
	for _, policy := range resources[attached](t, stageName, "storage", "AWS::S3::BucketPolicy") {
		r.bucketPolicy = &policy.Properties.PolicyDocument
	}
	return r
}

func (r role) ask(action, resource string) question {
	return question{
		Account: account, Policies: r.policies, Action: action, Resource: resource, who: r.FunctionName,
		Context: map[string]string{"aws:SecureTransport": "true"},
	}
}

// lambdaCalls are those that Lambda itself makes with the role.
func (r role) lambdaCalls() []question {
	stream := strings.TrimSuffix(deployedARN(r.LoggingConfig.LogGroup), "*") + "log-stream:first"
	questions := []question{r.ask("logs:CreateLogStream", stream), r.ask("logs:PutLogEvents", stream)}
	if queue := r.DeadLetterConfig.TargetArn; queue != "" {
		questions = append(questions, r.ask("sqs:SendMessage", deployedARN(queue)))
	}
	return questions
}

// parameterCalls asks about every parameter that the function's environment names, since it reads them all.
func (r role) parameterCalls(action string) (questions []question) {
	for key, name := range r.Environment.Variables {
		if !strings.HasSuffix(key, "_PARAMETER") {
			continue
		}
		questions = append(questions, r.ask(action, "arn:aws:ssm:eu-west-1:"+account+":parameter"+string(name)))
		if secret, ok := strings.CutPrefix(string(name), secretsManagerReference); ok {
			questions = append(questions, r.ask("secretsmanager:GetSecretValue", "arn:aws:secretsmanager:eu-west-1:"+account+":secret:"+secret+"-a1B2c3"))
		}
	}
	return questions
}

// storeCalls asks about a call on BUCKET/FOLDER, as the list has it.
func (r role) storeCalls(action, place string) []question {
	name, folder, _ := strings.Cut(place, "/")
	bucket, bucketPolicy := deployedARN("arn:aws:s3:::"+r.Environment.Variables["TIDEMARK_BUCKET"]), r.bucketPolicy
	if name == "uploads" {
		bucket, bucketPolicy = "arn:aws:s3:::app-uploads", nil
	}
	questions := []question{r.ask(action, bucket+"/"+folder+"key")}
	switch action {
	case "s3:ListBucket":
		questions[0].Resource, questions[0].Context["s3:prefix"] = bucket, folder
	case "s3:GetObject":
		// S3 answers 403 for a missing key, and not 404, unless the role may list with no prefix.
		questions = append(questions, r.ask("s3:ListBucket", bucket))
	}
	for i := range questions {
		questions[i].ResourcePolicy, questions[i].Context["s3:TlsVersion"] = bucketPolicy, "1.3"
	}
	return questions
}

// callsOf returns all that a stage's roles are used for.
func callsOf(t *testing.T, stageName string) (questions []question) {
	roles := map[catalog.Function]role{}
	for name, f := range functions(t, stageName) {
		roles[name] = roleOf(t, stageName, f)
		questions = append(questions, roles[name].lambdaCalls()...)
	}
	unheard := maps.Clone(roles)
	for line := range strings.Lines(string(testkit.Must(os.ReadFile(callList)))) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		call := strings.Fields(line)
		r := roles[catalog.Function(call[0])]
		delete(unheard, catalog.Function(call[0]))
		switch {
		case strings.HasPrefix(call[1], "ssm:"):
			questions = append(questions, r.parameterCalls(call[1])...)
		// A store with keys of its own does not ask the role.
		case r.Environment.Variables["TIDEMARK_S3_ACCESS_KEY_ID_PARAMETER"] == "":
			questions = append(questions, r.storeCalls(call[1], call[2])...)
		}
	}
	for name := range unheard {
		t.Errorf("%s has no call of the %s function", callList, name)
	}
	return questions
}

func TestEachRoleAllowsTheCallsOfItsFunction(t *testing.T) {
	questions := append(callsOf(t, "aws"), callsOf(t, "r2")...)
	for i, verdict := range simulate(t, questions) {
		if verdict != "Allowed" {
			t.Errorf("%s: %s", questions[i], verdict)
		}
	}
}

// This shows that the test above can fail, for each grant that it relies on.
func TestACallIsDeniedWithoutItsGrant(t *testing.T) {
	questions := append(callsOf(t, "aws"), callsOf(t, "r2")...)
	for i, q := range questions {
		questions[i].Policies = nil
		for _, policy := range q.Policies {
			questions[i].Policies = append(questions[i].Policies, without(policy, q.Action))
		}
	}
	for i, verdict := range simulate(t, questions) {
		if verdict != "ImplicitlyDenied" {
			t.Errorf("%s, without that grant: %s", questions[i], verdict)
		}
	}
}

func without(policy iamPolicy, action string) iamPolicy {
	rest := iamPolicy{Version: policy.Version}
	for _, statement := range policy.Statement {
		statement.Action = slices.DeleteFunc(slices.Clone(statement.Action), func(a text) bool { return a == text(action) })
		if len(statement.Action) > 0 {
			rest.Statement = append(rest.Statement, statement)
		}
	}
	return rest
}

func TestARoleIsDeniedWhatIsNotItsWork(t *testing.T) {
	all := functions(t, "aws")
	drive, cleanup := roleOf(t, "aws", all[catalog.FnDrive]), roleOf(t, "aws", all[catalog.FnCleanup])
	plainHTTP := drive.storeCalls("s3:PutObject", "tidemark/ID/")
	plainHTTP[0].Context["aws:SecureTransport"] = "false"
	questions := slices.Concat(
		plainHTTP,
		drive.storeCalls("s3:DeleteObject", "tidemark/ID/"),
		cleanup.storeCalls("s3:DeleteObject", "uploads/avatars/"),
		cleanup.storeCalls("s3:ListBucket", "uploads/avatars/"),
		cleanup.storeCalls("s3:GetObject", "uploads/exports/"),
		[]question{drive.ask("ssm:GetParameters", "arn:aws:ssm:eu-west-1:"+account+":parameter/tidemark/aws/notify-url")})
	for i, verdict := range simulate(t, questions) {
		if verdict == "Allowed" {
			t.Errorf("%s: allowed", questions[i])
		}
	}
}
