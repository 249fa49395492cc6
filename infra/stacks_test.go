package main

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/cdklabs/cdk-nag-go/cdknag/v2"
	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
)

func equal[T any](t *testing.T, what string, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func TestRoutesAreTheCatalogs(t *testing.T) {
	names := map[string]catalog.Function{}
	for name, f := range functions(t, "aws") {
		names[f.id] = name
	}
	integrations := resources[struct {
		IntegrationUri       text //nolint:revive // CloudFormation's spelling.
		PayloadFormatVersion string
	}](t, "aws", "api", "AWS::ApiGatewayV2::Integration")
	permitted := map[string]text{}
	for _, p := range resources[struct{ FunctionName, SourceArn text }](t, "aws", "api", "AWS::Lambda::Permission") {
		permitted[p.Properties.FunctionName.id()] = p.Properties.SourceArn
	}
	got := map[string]catalog.Function{}
	for _, route := range resources[struct{ RouteKey, Target text }](t, "aws", "api", "AWS::ApiGatewayV2::Route") {
		integration := integrations[route.Properties.Target.id()].Properties
		got[string(route.Properties.RouteKey)] = names[integration.IntegrationUri.id()]
		equal(t, "payload version", "2.0", integration.PayloadFormatVersion)
		equal(t, "permission", "arn:<AWS::Partition>:execute-api:eu-west-1:<AWS::AccountId>:<Api>/*", permitted[integration.IntegrationUri.id()])
	}
	want := map[string]catalog.Function{"$default": catalog.FnAdmin}
	for _, route := range catalog.Routes() {
		want[route.Method+" "+route.Path] = route.Function
	}
	equal(t, "routes", want, got)
}

func TestTheAPIIsThrottledAndLogged(t *testing.T) {
	stage := only[struct {
		StageName            string
		AccessLogSettings    struct{ DestinationArn, Format text }
		DefaultRouteSettings struct{ ThrottlingRateLimit, ThrottlingBurstLimit int }
	}](t, "aws", "api", "AWS::ApiGatewayV2::Stage").Properties
	equal(t, "stage", "$default", stage.StageName)
	equal(t, "limits", []int{50, 200}, []int{stage.DefaultRouteSettings.ThrottlingRateLimit, stage.DefaultRouteSettings.ThrottlingBurstLimit})
	groups := resources[struct{ RetentionInDays int }](t, "aws", "api", "AWS::Logs::LogGroup")
	equal(t, "days of access logs", 14, groups[stage.AccessLogSettings.DestinationArn.id()].Properties.RetentionInDays)
	equal(t, "the format is JSON", true, json.Valid([]byte(stage.AccessLogSettings.Format)))
}

func TestTheBucketIsPrivateAndRetained(t *testing.T) {
	bucket := only[struct {
		PublicAccessBlockConfiguration map[string]bool
		BucketEncryption               struct {
			ServerSideEncryptionConfiguration []struct{ ServerSideEncryptionByDefault struct{ SSEAlgorithm string } }
		}
		LifecycleConfiguration struct {
			Rules []struct {
				ExpirationInDays            int
				NoncurrentVersionExpiration struct{ NoncurrentDays int }
			}
		}
	}](t, "aws", "storage", "AWS::S3::Bucket")
	equal(t, "on deletion", "Retain", bucket.DeletionPolicy)
	equal(t, "public access", map[string]bool{"BlockPublicAcls": true, "BlockPublicPolicy": true, "IgnorePublicAcls": true, "RestrictPublicBuckets": true},
		bucket.Properties.PublicAccessBlockConfiguration)
	equal(t, "encryption", "AES256", bucket.Properties.BucketEncryption.ServerSideEncryptionConfiguration[0].ServerSideEncryptionByDefault.SSEAlgorithm)
	rule := bucket.Properties.LifecycleConfiguration.Rules[0]
	equal(t, "days for live and for deleted objects", []int{0, 7}, []int{rule.ExpirationInDays, rule.NoncurrentVersionExpiration.NoncurrentDays})

	policy := only[struct{ PolicyDocument policyDocument }](t, "aws", "storage", "AWS::S3::BucketPolicy")
	first := policy.Properties.PolicyDocument.Statement[0]
	equal(t, "without TLS", []string{"Retain", "Deny", "s3:*", "false"}, []string{policy.DeletionPolicy, first.Effect, string(first.Action[0]), first.Condition.Bool["aws:SecureTransport"]})
	equal(t, "buckets beside R2", 0, len(resources[struct{}](t, "r2", "storage", "AWS::S3::Bucket")))
}

func TestMigrationComesBeforeNewCode(t *testing.T) {
	for _, name := range []string{"aws", "r2"} {
		migrate := functions(t, name)[catalog.FnMigrate]
		equal(t, "provider", migrate.id, only[struct{ ServiceToken text }](t, name, "storage", "Custom::Migration").Properties.ServiceToken.id())
		manifest := assembly[struct {
			Artifacts map[string]struct{ Dependencies []string }
		}](t, name, "manifest.json")
		for later, earlier := range map[string]string{"api": "storage", "schedules": "api"} {
			if prefix := "tidemark-" + name + "-"; !slices.Contains(manifest.Artifacts[prefix+later].Dependencies, prefix+earlier) {
				t.Errorf("%s: the %s stack does not wait for the %s stack", name, later, earlier)
			}
		}
	}
}

func TestSchedulesAreTheCatalogs(t *testing.T) {
	cleanup := functions(t, "aws")[catalog.FnCleanup]
	got := map[string][]string{}
	for _, r := range resources[struct {
		Name, ScheduleExpression, ScheduleExpressionTimezone string
		Target                                               struct {
			Arn, RoleArn, Input text
			DeadLetterConfig    struct{ Arn text }
			RetryPolicy         struct{ MaximumRetryAttempts int }
		}
	}](t, "aws", "schedules", "AWS::Scheduler::Schedule") {
		s := r.Properties
		got[s.Name] = []string{s.ScheduleExpression, s.ScheduleExpressionTimezone, string(s.Target.Input), s.Target.Arn.id()}
		equal(t, "retries", 5, s.Target.RetryPolicy.MaximumRetryAttempts)
		equal(t, "the scheduler's grants", []string{"sqs:SendMessage " + string(s.Target.DeadLetterConfig.Arn), "lambda:InvokeFunction <" + cleanup.id + ">"},
			grants(t, "aws", "schedules", s.Target.RoleArn))
	}
	want := map[string][]string{}
	for _, s := range catalog.Schedules() {
		want[s.Name] = []string{s.Expression(), "UTC", s.Payload(), functions(t, "aws")[s.Function].id}
	}
	equal(t, "schedules", want, got)
	equal(t, "queues for failed runs", []string{cleanup.DeadLetterConfig.TargetArn.id()}, slices.Collect(maps.Keys(resources[struct{}](t, "aws", "api", "AWS::SQS::Queue"))))
	equal(t, "retries of a run", 2, only[struct{ MaximumRetryAttempts int }](t, "aws", "api", "AWS::Lambda::EventInvokeConfig").Properties.MaximumRetryAttempts)
}

func TestAlarmsReachTheTopic(t *testing.T) {
	subscription := only[struct{ Endpoint, TopicArn text }](t, "aws", "schedules", "AWS::SNS::Subscription").Properties
	equal(t, "address", "ops@example.com", subscription.Endpoint)
	got := map[string]string{}
	for _, r := range resources[struct {
		AlarmName, Namespace, MetricName, ComparisonOperator, TreatMissingData string
		Period, EvaluationPeriods, Threshold                                   int
		AlarmActions                                                           texts
		Dimensions                                                             []struct{ Name, Value text }
	}](t, "aws", "schedules", "AWS::CloudWatch::Alarm") {
		a := r.Properties
		got[strings.TrimPrefix(a.AlarmName, "tidemark-aws-")] = a.Namespace + " " + a.MetricName + " " + string(a.Dimensions[0].Name+"="+a.Dimensions[0].Value)
		equal(t, "actions", texts{subscription.TopicArn}, a.AlarmActions)
		equal(t, "threshold", 1, a.Threshold)
		if a.Namespace == "Tidemark" {
			equal(t, "silence", []string{"LessThanThreshold", "breaching"}, []string{a.ComparisonOperator, a.TreatMissingData})
			equal(t, "seconds of silence", 86_400, a.Period*a.EvaluationPeriods)
		}
	}
	cleanup := functions(t, "aws")[catalog.FnCleanup]
	undelivered := slices.Collect(maps.Keys(resources[struct{}](t, "aws", "schedules", "AWS::SQS::Queue")))[0]
	equal(t, "alarms", map[string]string{
		"api-errors":     "AWS/ApiGateway 5xx ApiId=<Api>",
		"cleanup-errors": "AWS/Lambda Errors FunctionName=<" + cleanup.id + ">",
		"failed-runs":    "AWS/SQS ApproximateNumberOfMessagesVisible QueueName=" + string(cleanup.DeadLetterConfig.TargetArn),
		"undelivered":    "AWS/SQS ApproximateNumberOfMessagesVisible QueueName=<" + undelivered + ">",
		"no-cleanup":     "Tidemark cleanup_success Stage=" + string(cleanup.Environment.Variables["TIDEMARK_STAGE"]),
	}, got)

	var publishers []string
	for _, s := range only[struct {
		PolicyDocument struct{ Statement []json.RawMessage }
	}](t, "aws", "schedules", "AWS::SNS::TopicPolicy").Properties.PolicyDocument.Statement {
		var statement struct {
			Effect    string
			Principal struct{ Service string }
		}
		if json.Unmarshal(s, &statement) == nil && statement.Effect == "Allow" {
			publishers = append(publishers, statement.Principal.Service)
		}
	}
	equal(t, "publishers", []string{"cloudwatch.amazonaws.com"}, publishers)
}

func TestTwoStagesShareNoName(t *testing.T) {
	owners := map[string]string{}
	for _, name := range []string{"aws", "r2"} {
		for _, stack := range []string{"storage", "api", "schedules"} {
			template := assembly[struct {
				Resources map[string]resource[map[string]json.RawMessage]
			}](t, name, "tidemark-"+name+"-"+stack+".template.json")
			for _, r := range template.Resources {
				for key, value := range r.Properties {
					// These are named within an API, a role or a group, or refer to a metric.
					scoped := slices.Contains([]string{"StageName", "PolicyName", "MetricName"}, key) || r.Type == "AWS::Scheduler::Schedule"
					if !strings.HasSuffix(key, "Name") || value[0] != '"' || scoped {
						continue
					}
					if owner, taken := owners[r.Type+string(value)]; taken && owner != name {
						t.Errorf("both stages have the %s %s", r.Type, value)
					}
					owners[r.Type+string(value)] = name
				}
			}
		}
	}
	equal(t, "owner of a function", "r2", owners[`AWS::Lambda::Function"tidemark-r2-record"`])
}

func TestAFindingFailsTheSynthesis(t *testing.T) {
	testkit.Tool(t, "node")
	app := awscdk.NewApp(&awscdk.AppProps{Outdir: new(t.TempDir()), AutoSynth: new(false), BuiltinCloudFormationValidation: new(false)})
	awssqs.NewQueue(awscdk.NewStack(app, new("careless"), nil), new("Queue"), nil)
	awscdk.Aspects_Of(app).Add(cdknag.NewAwsSolutionsChecks(nil), nil)
	if err := findings(app.Synth(nil)); err == nil || !strings.Contains(err.Error(), "AwsSolutions-SQS4") {
		t.Errorf("a queue without TLS gave %v", err)
	}
}

func TestCdkNagHasRun(t *testing.T) {
	record := functions(t, "aws")[catalog.FnRecord]
	report, err := os.ReadFile(filepath.Join(scratch, "aws", "AwsSolutions--tidemark-aws-"+record.stack+"-NagReport.csv"))
	testkit.Check(t, err)
	for _, want := range []string{`"tidemark-aws-api/record/Role/Resource","Compliant"`, `"Suppressed","Each function checks`} {
		if !strings.Contains(string(report), want) {
			t.Errorf("the report lacks %s", want)
		}
	}
}

func TestOnlyArm64CodeIsDeployed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "bootstrap")
	// An ELF header is all that the check reads.
	header := append([]byte("\x7fELF\x02\x01\x01"), make([]byte, 57)...)
	header[20] = 1
	for machine, ok := range map[byte]bool{183: true, 62: false} {
		header[18] = machine
		testkit.Check(t, os.WriteFile(path, header, 0o644))
		if err := checkBootstrap(path); (err == nil) != ok {
			t.Errorf("machine %d: %v", machine, err)
		}
	}
}
