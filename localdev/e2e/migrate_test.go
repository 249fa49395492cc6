package e2e

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/aws/aws-lambda-go/cfn"

	"tidemark/internal/testkit"
	"tidemark/shared/catalog"
	stored "tidemark/wiring/deployment"
)

// provision calls the migrate function as CloudFormation does, and returns what
// the function sends back to it.
func (d *deployment) provision(kind cfn.RequestType) cfn.Response {
	responses := make(chan cfn.Response, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var response cfn.Response
		_ = json.NewDecoder(r.Body).Decode(&response)
		responses <- response
	}))
	defer server.Close()
	event, err := json.Marshal(cfn.Event{RequestType: kind, RequestID: "1", ResponseURL: server.URL + "?X-Amz-Signature=1", LogicalResourceID: "Migration1", PhysicalResourceID: "Migration1"})
	testkit.Check(d.t, err)
	_, err = d.Invoke(d.t.Context(), catalog.FnMigrate, event)
	testkit.Check(d.t, err)
	if len(responses) == 0 {
		d.t.Fatal("CloudFormation would wait in vain")
	}
	return <-responses
}

func TestMigrationAsACustomResource(t *testing.T) {
	d := deploy(t)
	info, err := stored.Read(t.Context(), d.DB)
	testkit.Check(t, err)
	equal(t, "the database knows of the bucket", true, info.UsesBucket)
	again := d.provision(cfn.RequestCreate)
	equal(t, "a release with no new migration", []string{"SUCCESS", "Migration1", "1"}, []string{string(again.Status), again.PhysicalResourceID, again.RequestID})

	testkit.Exec(t, d.DB, "INSERT INTO schema_migrations VALUES (9999, 1)")
	if older := d.provision(cfn.RequestCreate); older.Status != cfn.StatusFailed || !strings.Contains(older.Reason, "newer Tidemark") {
		t.Errorf("an older release gave %+v", older)
	}
	d.Sqld.Kill()
	equal(t, "a deletion with no database", cfn.StatusSuccess, d.provision(cfn.RequestDelete).Status)
}

func TestTheMigrationWaitsForItsRoleAndARequestDoesNot(t *testing.T) {
	d := deploy(t)
	for _, role := range d.Roles {
		role.Set("ssm:GetParameters", false)
	}
	record := func() reply { return d.curl("POST /v1/history/record", `{"session":"s","path":"/"}`) }
	d.expect(record(), 503, "could not start")

	status := make(chan cfn.StatusType, 1)
	go func() {
		defer close(status)
		status <- d.provision(cfn.RequestCreate).Status
	}()
	eventually(t, "the migration has been denied", func() bool {
		return strings.Contains(d.log(catalog.FnMigrate), "needs ssm:GetParameters on /tidemark/local/db-token")
	})
	for _, role := range d.Roles {
		role.Set("ssm:GetParameters", true)
	}
	equal(t, "the migration", cfn.StatusSuccess, <-status)
	d.expect(record(), 200, "cursor")
}

func TestAFunctionThatCouldNotStartTriesAgain(t *testing.T) {
	d := deploy(t)
	record := func() reply { return d.curl("POST /v1/history/record", `{"session":"s","path":"/"}`) }
	testkit.Exec(t, d.DB, "INSERT INTO schema_migrations VALUES (9999, 1)")
	d.expect(record(), 503, "its log has the cause")
	equal(t, "the log has the cause", true, strings.Contains(d.log(catalog.FnRecord), "newer Tidemark"))
	testkit.Exec(t, d.DB, "DELETE FROM schema_migrations WHERE version = 9999")
	d.expect(record(), 200, "cursor")
	equal(t, "processes started", 1, strings.Count(d.log(catalog.FnRecord), "Init Duration"))
}

func TestALostReplyToCloudFormationFailsWithoutLoggingItsURL(t *testing.T) {
	d := deploy(t)
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	event, err := json.Marshal(cfn.Event{RequestType: cfn.RequestCreate, ResponseURL: server.URL + "?X-Amz-Signature=secret"})
	testkit.Check(t, err)
	_, err = d.Invoke(t.Context(), catalog.FnMigrate, event)
	if log := d.log(catalog.FnMigrate); err == nil || !strings.Contains(log, "reply to CloudFormation") || strings.Contains(log, "Signature") {
		t.Errorf("got %v, and the log:\n%s", err, log)
	}
}
