package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/infra/internal/stage"
	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
)

func TestEachFunctionHasItsOwnCodeRoleAndLogs(t *testing.T) {
	all, roles := functions(t, "aws"), map[string]bool{}
	equal(t, "functions", len(catalog.Functions()), len(all))
	for _, spec := range catalog.Functions() {
		f := all[spec.Name]
		equal(t, "platform", []string{"provided.al2023", "bootstrap", "arm64"}, append([]string{f.Runtime, f.Handler}, f.Architectures...))
		equal(t, "size and time", []int{spec.MemoryMB, int(spec.Timeout.Seconds())}, []int{f.MemorySize, f.Timeout})
		logs := resources[struct{ RetentionInDays int }](t, "aws", f.stack, "AWS::Logs::LogGroup")[f.LoggingConfig.LogGroup.id()]
		equal(t, "days of logs", 14, logs.Properties.RetentionInDays)
		roles[f.stack+f.Role.id()] = true

		asset := filepath.Join(scratch, "aws", "asset."+strings.TrimSuffix(f.Code.S3Key, ".zip"))
		code, err := os.ReadFile(filepath.Join(asset, "bootstrap"))
		testkit.Check(t, err)
		equal(t, "code", string(spec.Name), string(code))
		info, err := os.Stat(filepath.Join(asset, "bootstrap"))
		testkit.Check(t, err)
		equal(t, "executable", true, info.Mode()&0o100 != 0)
		_, err = os.Stat(filepath.Join(asset, "policies.toml"))
		equal(t, string(spec.Name)+" has the policies", spec.Name == catalog.FnCleanup || spec.Name == catalog.FnAdmin, err == nil)
	}
	equal(t, "roles", len(all), len(roles))
}

func TestRolesHaveTheLeastPrivilege(t *testing.T) {
	const (
		parameter = "ssm:GetParameters arn:<AWS::Partition>:ssm:eu-west-1:<AWS::AccountId>:parameter"
		token     = parameter + "/tidemark/aws/db-token"
		policies  = parameter + "/tidemark/aws/policy-db-token"
		s3        = " arn:<AWS::Partition>:s3:::"
	)
	all := functions(t, "aws")
	bucket := s3 + string(all[catalog.FnCleanup].Environment.Variables["TIDEMARK_BUCKET"])
	list, get, put := "s3:ListBucket"+bucket, "s3:GetObject"+bucket+"/*", "s3:PutObject"+bucket+"/*"
	check := func(stageName string, f function, want ...string) {
		t.Helper()
		want = append(want, "logs:CreateLogStream "+string(f.LoggingConfig.LogGroup), "logs:PutLogEvents "+string(f.LoggingConfig.LogGroup))
		equal(t, f.FunctionName, slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(grants(t, stageName, f.stack, f.Role))))
	}
	for _, name := range []catalog.Function{catalog.FnRecord, catalog.FnBack, catalog.FnCancel, catalog.FnHistory, catalog.FnTasks, catalog.FnRuns, catalog.FnMigrate} {
		check("aws", all[name], token)
	}
	for _, name := range []catalog.Function{catalog.FnSyncPlan, catalog.FnDrive, catalog.FnCanvases} {
		check("aws", all[name], token, list, get, put)
	}
	check("aws", all[catalog.FnAdmin], token, policies, list)
	check("aws", all[catalog.FnCleanup], token, policies, parameter+"/tidemark/aws/notify-url", list, get, put, "s3:DeleteObject"+bucket+"/*", "s3:DeleteObject"+s3+"app-uploads/exports/*", "s3:ListBucket"+s3+"app-uploads",
		"sqs:SendMessage "+string(all[catalog.FnCleanup].DeadLetterConfig.TargetArn))

	r2 := functions(t, "r2")
	secret := []string{
		parameter + "/aws/reference/secretsmanager/turso",
		"secretsmanager:GetSecretValue arn:<AWS::Partition>:secretsmanager:eu-west-1:<AWS::AccountId>:secret:turso-??????",
		parameter + "/tidemark/r2/owner-admin-token",
	}
	check("r2", r2[catalog.FnRecord], secret...)
	check("r2", r2[catalog.FnDrive], append(secret, parameter+"/tidemark/r2/s3-access-key", parameter+"/tidemark/r2/s3-secret-key")...)
}

func TestSettingsReachTheFunctionsAndSecretsDoNot(t *testing.T) {
	all := functions(t, "aws")
	want := map[string]text{
		"TIDEMARK_STAGE": "aws", "TIDEMARK_DB_URL": "libsql://aws.example.com", "TIDEMARK_DB_TOKEN_PARAMETER": "/tidemark/aws/db-token",
		"TIDEMARK_KEEP": "sessions=90d,undo=60d", "TIDEMARK_RUNS_ARCHIVE": "tables",
	}
	equal(t, "runs", want, all[catalog.FnRuns].Environment.Variables)
	for id := range resources[struct{}](t, "aws", "storage", "AWS::S3::Bucket") {
		want["TIDEMARK_BUCKET"] = text("<" + id + ">")
	}
	equal(t, "canvases", want, all[catalog.FnCanvases].Environment.Variables)
	want["TIDEMARK_POLICIES"], want["TIDEMARK_POLICY_DB_TOKEN_PARAMETER"] = "/var/task/policies.toml", "/tidemark/aws/policy-db-token"
	equal(t, "admin", want, all[catalog.FnAdmin].Environment.Variables)
	want["TIDEMARK_NOTIFY_URL_PARAMETER"] = "/tidemark/aws/notify-url"
	equal(t, "cleanup", want, all[catalog.FnCleanup].Environment.Variables)

	equal(t, "drive on R2", map[string]text{
		"TIDEMARK_STAGE": "r2", "TIDEMARK_DB_URL": "https://sqld.example.com", "TIDEMARK_DB_TOKEN_PARAMETER": "/aws/reference/secretsmanager/turso",
		"TIDEMARK_OWNER_DATABASES": "sqld", "TIDEMARK_SQLD_ADMIN_URL": "https://admin.example.com", "TIDEMARK_SQLD_ADMIN_KEY_PARAMETER": "/tidemark/r2/owner-admin-token",
		"TIDEMARK_BUCKET": "files", "TIDEMARK_S3_REGION": "auto", "TIDEMARK_S3_PATH_STYLE": "true",
		"AWS_ENDPOINT_URL_S3": "https://r2.example.com", "TIDEMARK_S3_PUBLIC_ENDPOINT": "https://files.example.com",
		"TIDEMARK_S3_ACCESS_KEY_ID_PARAMETER": "/tidemark/r2/s3-access-key", "TIDEMARK_S3_SECRET_ACCESS_KEY_PARAMETER": "/tidemark/r2/s3-secret-key",
	}, functions(t, "r2")[catalog.FnDrive].Environment.Variables)
}

func TestNewCodeOrANewDatabaseMigratesAgain(t *testing.T) {
	lambdas := t.TempDir()
	testkit.Check(t, os.Mkdir(filepath.Join(lambdas, "migrate"), 0o755))
	id := func(code, url string) string {
		testkit.Check(t, os.WriteFile(filepath.Join(lambdas, "migrate", "bootstrap"), []byte(code), 0o755))
		a, err := gatherAssets(&stage.Stage{DatabaseURL: url}, lambdas, t.TempDir())
		testkit.Check(t, err)
		return a.migration
	}
	first := id("v1", "libsql://a")
	equal(t, "the same id", []bool{true, false, false}, []bool{first == id("v1", "libsql://a"), first == id("v2", "libsql://a"), first == id("v1", "libsql://b")})
}
