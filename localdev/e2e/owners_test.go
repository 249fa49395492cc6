package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/migrations"
	"tidemark/shared/catalog"
)

// deployCounting deploys on a sqld with namespaces, and counts the functions' round trips that run SQL.
func deployCounting(t *testing.T, host string) (*deployment, *atomic.Int64) {
	sqld, settings := testkit.SqldNamespaces(t)
	var trips atomic.Int64
	forward := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(sqld.URL())))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte(`"sql"`)) {
			trips.Add(1)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	d := start(t, append(settings, "TIDEMARK_DB_URL="+proxy.URL, "TIDEMARK_OWNER_DATABASES="+host)...)
	testkit.Check(t, d.DB.Close())
	d.DB = testkit.LibSQL(t, sqld.URL())
	d.logIn()
	return d, &trips
}

func TestAColdRequestTakesTwoRoundTrips(t *testing.T) {
	for _, host := range []string{"", "sqld"} {
		d, trips := deployCounting(t, host)
		d.expect(d.curl("POST /v1/runs", `{"name":"first"}`), 201, "first")
		// So that no mark ends while the test runs.
		testkit.Exec(t, d.DB, "UPDATE owner_database SET active_until = (unixepoch() + 1800) * 1000")
		for request, body := range map[string]string{"POST /v1/history/record": `{"session":"s","path":"/"}`, "POST /v1/canvases": "{}", "GET /v1/tasks/sessions": ""} {
			for _, want := range []int64{2, 1} {
				trips.Store(0)
				equal(t, "the class of the status", 2, d.curl(request, body).status/100)
				equal(t, fmt.Sprintf("round trips of %s with databases on %q", request, host), want, trips.Load())
			}
		}
	}
}

func TestTheFunctionsServeAnOwnerFromTheirOwnDatabase(t *testing.T) {
	d, _ := deployCounting(t, "sqld")
	from, to := d.user(), d.user()
	from.Run("doctor", "--deep")
	testkit.Check(t, os.WriteFile(filepath.Join(from.Dir, "file"), bytes.Repeat([]byte("compressible "), 100), 0o600))
	from.Run("sync", ".", "--drive", "d")
	testkit.Must(d.Invoke(t.Context(), catalog.FnCleanup, []byte(catalog.Frequent.Payload())))
	to.Run("sync", ".", "--drive", "d")
	equal(t, "drives in the deployment's database", int64(0), testkit.Int(t, d.DB, "SELECT count(*) FROM drive"))
	equal(t, "databases that the schedule has cleaned", int64(1), testkit.Int(t, d.DB, "SELECT count(*) FROM owner_cleanup WHERE owner = 'tester' AND undone IS NULL"))
	d.expect(d.curl("GET /v1/drives/usage", ""), 200, `"name":"d"`)

	// A client of the first release gets such blocks at a URL that carries no token.
	hash := decode[struct{ Items []struct{ Hash string } }](t, d.curl("POST /v1/drives/delta", `{"drive_id":"`+
		decode[struct{ ID string }](t, d.curl("POST /v1/drives", `{"name":"d"}`).body).ID+`"}`).body).Items[0].Hash
	located := decode[struct {
		Packs []struct{ Get struct{ URL string } }
	}](t, d.curl("POST /v1/blocks/locate", `{"hashes":["`+hash+`"]}`).body)
	d.expect(d.curl("GET "+located.Packs[0].Get.URL, "", "Authorization:"), 200, "compressible compressible")
}

func TestAFunctionStartsOnALaterSchemaThatIsCompatible(t *testing.T) {
	d := deploy(t)
	testkit.Exec(t, d.DB, "INSERT INTO schema_migrations VALUES (?, 1)", migrations.Latest()+1)
	testkit.Exec(t, d.DB, "INSERT INTO schema_compatibility VALUES (?1 + 1, ?1)", migrations.Latest())
	d.expect(d.curl("POST /v1/canvases", "{}"), 201, "id")
	d.expect(d.curl("GET /v1/status", ""), 200, `"pending_migrations":0`)
}
