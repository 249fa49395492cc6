package app_test

import (
	"encoding/json"
	"flag"
	"os"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/catalog"
)

var update = flag.Bool("update", false, "write docs/openapi.json again")

func TestTheOpenAPIDocumentIsCurrent(t *testing.T) {
	const path = "../../docs/openapi.json"
	served := apptest.Start(t).Do("GET", "/openapi.json", "", "Authorization", "").Body
	if *update {
		testkit.Check(t, os.WriteFile(path, []byte(served), 0o644))
	}
	if committed, err := os.ReadFile(path); err != nil || string(committed) != served {
		t.Errorf("docs/openapi.json is stale; run `make openapi` (%v)", err)
	}
	var document struct {
		Paths map[string]map[string]struct{ OperationID string }
	}
	testkit.Check(t, json.Unmarshal([]byte(served), &document))
	for _, route := range catalog.Routes() {
		described := document.Paths[route.Path][strings.ToLower(route.Method)].OperationID == route.ID
		if described == strings.HasPrefix(route.ID, "dashboard") {
			t.Errorf("%s %s: described is %t", route.Method, route.Path, described)
		}
	}
}
