package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-lambda-go/events"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

func TestEachRouteIsServedByItsFunction(t *testing.T) {
	d := deploy(t)
	for _, route := range catalog.Routes() {
		request := route.Method + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(route.Path, "1")
		r := d.curl(request, "", "Authorization:")
		if needsToken := route.Access == catalog.Owner || route.Access == catalog.Admin; needsToken && r.status != http.StatusUnauthorized || r.status >= 500 {
			t.Errorf("%s with no token: %d %s", request, r.status, r.body)
		}
		if logged := fmt.Sprintf(`"id":%q,"route":"%s %s`, r.header.Get("X-Request-Id"), route.Method, route.Path); !strings.Contains(d.log(route.Function), logged) {
			t.Errorf("%s did not serve %s", route.Function, request)
		}
	}
	// The admin function describes the other functions' routes too.
	d.expect(d.curl("GET /openapi.json", ""), 200, `"/v1/sync/plan"`)
	status := decode[api.Status](t, d.curl("GET /v1/status", "").body)
	equal(t, "status", api.Status{Principal: api.Principal{Owner: "tester", Admin: true}, Version: status.Version, SchemaVersion: status.SchemaVersion}, status)
}

func TestARequestThatMatchesNoRouteIsToldWhy(t *testing.T) {
	d := deploy(t)
	d.expect(d.curl("GET /nowhere", ""), 404, "/openapi.json lists them")
	d.expect(d.curl("GET /v1/history/record", ""), 405, "this route takes POST")
	d.expect(d.curl("POST //v1/history/record", "{}"), 404, "doubled or trailing slash")
	d.expect(d.curl("GET //healthz", ""), 200, "ok")
	d.expect(d.curl("HEAD /healthz", ""), 200, "")
}

func TestTheSampleEventsRun(t *testing.T) {
	d := deploy(t)
	files, err := filepath.Glob("../events/*.json")
	testkit.Check(t, err)
	// There is nothing to go back to, or to cancel, before these.
	first := []string{"../events/record.json", "../events/back.json"}
	for _, file := range append(first, slices.DeleteFunc(files, func(file string) bool { return slices.Contains(first, file) })...) {
		event, err := os.ReadFile(file)
		testkit.Check(t, err)
		function, _, _ := strings.Cut(filepath.Base(file), ".")
		answer, err := d.Invoke(t.Context(), catalog.Function(function), []byte(strings.Replace(string(event), "TOKEN", d.token, 1)))
		testkit.Check(t, err)
		if strings.Contains(string(event), "routeKey") && decode[events.APIGatewayV2HTTPResponse](t, string(answer)).StatusCode != http.StatusOK {
			t.Errorf("%s: %s", file, answer)
		}
	}
}

func TestEachFolderOfFunctionsIsInTheCatalog(t *testing.T) {
	entries, err := os.ReadDir("../../functions")
	testkit.Check(t, err)
	var folders, names []string
	for _, entry := range entries {
		if entry.Name() != "internal" {
			folders = append(folders, entry.Name())
		}
	}
	for _, spec := range catalog.Functions() {
		names = append(names, string(spec.Name))
	}
	equal(t, "functions", folders, slices.Sorted(slices.Values(names)))
}

func TestAFunctionLinksOnlyWhatItUses(t *testing.T) {
	output, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "../../functions/...").Output()
	testkit.Check(t, err)
	linked := map[string]string{}
	for line := range strings.Lines(string(output)) {
		name, packages, _ := strings.Cut(line, " ")
		linked[filepath.Base(name)] = packages
	}
	for _, spec := range catalog.Functions() {
		packages := linked[string(spec.Name)]
		for part, want := range map[string]bool{
			"libsql-client-go": true, "modernc.org/": false, "shared/database/sqlite": false, "aws-cdk-go": false,
			"aws-sdk-go-v2/service/s3": spec.UsesBucket(), "aws-sdk-go-v2/config": spec.UsesBucket(),
		} {
			equal(t, fmt.Sprintf("%s links %s", spec.Name, part), want, strings.Contains(packages, part))
		}
	}
	for _, name := range []catalog.Function{catalog.FnRecord, catalog.FnBack, catalog.FnCancel} {
		equal(t, string(name)+" links an AWS client", false, strings.Contains(linked[string(name)], "aws-sdk-go-v2/service/"))
	}
}
