package reliability

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
)

// probe is a request that names one owner's data. Words in capitals stand for its ids.
type probe struct {
	route       catalog.Route
	query, body string
	// blank marks a request that names nothing, and only makes something new.
	blank bool
}

const keyID = "0123456789abcdef0123456789abcdef"

// probes is in an order in which their owner can make them all.
func probes() []probe {
	const file = `{"id":"00000000000000000000000f","parent_id":"root","name":"claimed","type":"file","hash":"HASH","size":7}`
	held := strings.Replace(file, "}", `,"etag":"00000000000000000000000e","changed_at":"2026-01-01T00:00:00Z"}`, 1)
	return []probe{
		{route: catalog.Status, blank: true}, {route: catalog.PackSign, body: `{"size":1,"md5":"AAAAAAAAAAAAAAAAAAAAAA=="}`, blank: true},
		{route: catalog.CleanupPeriods, blank: true},
		{route: catalog.DoctorRows, body: `{"name":"tidemark-doctor-` + keyID + `"}`, blank: true},
		{route: catalog.DoctorObjects, body: `{"name":"tidemark-doctor-` + keyID + `","pack":"PACK"}`, blank: true},
		{route: catalog.HistoryList, query: "session=s"}, {route: catalog.HistorySearch, query: "word=priv"},
		{route: catalog.HistoryBack, body: `{"session":"s"}`}, {route: catalog.HistoryCancel, body: `{"session":"s"}`},
		{route: catalog.HistoryRecord, body: `{"session":"s","path":"/new"}`, blank: true},
		{route: catalog.HistoryImport, body: `{"directories":[{"path":"/new","visits":1,"visited_at":"2026-01-01T00:00:00Z"}]}`, blank: true},
		{route: catalog.HistoryForget, body: `{"path":"/private"}`},

		{route: catalog.DriveFind, body: `{"name":"d"}`}, {route: catalog.DriveDelta, body: `{"drive_id":"DRIVE"}`},
		{route: catalog.DriveVersions, body: `{"drive_id":"DRIVE","path":"private"}`},
		{route: catalog.DriveChildren, body: `{"drive_id":"DRIVE","parents":["root"],"at":"2100-01-01T00:00:00Z"}`},
		{route: catalog.DriveBlocks, body: `{"drive_id":"DRIVE","version":1}`},
		{route: catalog.DriveKeyring, body: `{"drive_id":"SEALED","key_id":"` + keyID + `","keyring":"new"}`},
		{route: catalog.BlocksLocate, body: `{"hashes":["HASH"],"verify":true}`},
		{route: catalog.PackCommit, body: `{"id":"PACK","blocks":[{"hash":"HASH","offset":0,"length":7}]}`},
		{route: catalog.SyncPlan, body: `{"drive_id":"DRIVE","views":[{"path":"x","local":{"type":"file","hash":"HASH"}}]}`},
		{route: catalog.SyncPlan, body: `{"drive_id":"OWN","views":[{"path":"x","local":{"type":"file","hash":"HASH"}}]}`},
		{route: catalog.DriveCommit, body: `{"drive_id":"DRIVE","changes":[` + file + `]}`},
		{route: catalog.DriveCommit, body: `{"drive_id":"OWN","changes":[` + file + `]}`},
		{route: catalog.DriveKeep, body: `{"drive_id":"DRIVE","states":[` + held + `]}`}, {route: catalog.DriveKeep, body: `{"drive_id":"OWN","states":[` + held + `]}`},
		{route: catalog.DriveChildren, body: `{"drive_id":"DRIVE","parents":["root"],"at":"2100-01-01T00:00:00Z","all":true,"after":"start"}`},
		{route: catalog.DriveCheck, body: `{"read_share":1,"repair":true}`}, {route: catalog.DrivePurge, body: `{"drive_id":"DRIVE","versions":[1,2,3,4]}`},
		{route: catalog.DriveScrub, blank: true}, {route: catalog.DriveRename, body: `{"drive_id":"DRIVE","name":"private too"}`}, {route: catalog.DriveList, blank: true},
		{route: catalog.DriveDelete, body: `{"drive_id":"DRIVE"}`}, {route: catalog.DriveUndelete, body: `{"drive_id":"DRIVE"}`},

		{route: catalog.TasksSessions}, {route: catalog.TasksPlan, query: "dir=/work"}, {route: catalog.TasksPlan, query: "session=PLAN"},
		{route: catalog.TasksEvents, query: "session=PLAN"}, {route: catalog.TasksSetGoal, body: `{"session":"PLAN","title":"g"}`},
		{route: catalog.TasksUpdateGoal, body: `{"session":"PLAN","title":"h","reason":"r"}`},
		{route: catalog.TasksAdd, body: `{"session":"PLAN","tasks":[{"title":"t"}]}`},
		{route: catalog.TasksUpdate, body: `{"session":"PLAN","id":"TASK","status":"completed"}`},
		{route: catalog.TasksAttach, body: `{"session":"PLAN","dir":"/clone"}`}, {route: catalog.TasksMark, body: `{"session":"PLAN","marks":["` + keyID + `"]}`},
		{route: catalog.TasksFind, body: `{"places":[{"dir":"/work"},{"dir":"/clone"},{"mark":"` + keyID + `"}]}`},
		{route: catalog.TasksDetach, body: `{"session":"PLAN","dir":"/clone"}`},
		{route: catalog.TasksArchive, body: `{"session":"PLAN"}`}, {route: catalog.TasksUnarchive, body: `{"session":"PLAN"}`},
		{route: catalog.TasksStart, body: `{"dir":"/work"}`, blank: true},

		{route: catalog.RunList}, {route: catalog.RunGet}, {route: catalog.RunStart, body: `{"kind":"step","name":"n","flow_id":1}`},
		{route: catalog.RunFinish, body: `{"status":"failed"}`},
		{route: catalog.ExpectationList}, {route: catalog.ExpectationDelete, query: "name=private"},
		{route: catalog.ExpectationPut, body: `{"name":"new","schedule":"1d"}`, blank: true},

		{route: catalog.CanvasList}, {route: catalog.CanvasGet}, {route: catalog.CanvasShare, body: `{"lat":0,"lng":0,"zoom":1}`}, {route: catalog.CanvasUnshare},
		{route: catalog.LayerList}, {route: catalog.LayerGet}, {route: catalog.LayerCreate, body: `{}`}, {route: catalog.LayerDelete},
		{route: catalog.TileList}, {route: catalog.TileGet}, {route: catalog.TilePut, body: pngHeader}, {route: catalog.TileDelete},
		{route: catalog.OGPGet}, {route: catalog.OGPPut, body: pngHeader}, {route: catalog.CanvasDelete},
		{route: catalog.CanvasCreate, body: `{}`, blank: true},
	}
}

// field makes a request that must succeed, and returns a text field of the answer.
func field(t *testing.T, s *apptest.Server, token, method, path, body, name string) string {
	t.Helper()
	reply := s.Do(method, path, body, "Authorization", "Bearer "+token)
	_, rest, found := strings.Cut(reply.Body, `"`+name+`":`)
	var value json.RawMessage
	if reply.Status >= 300 || !found || json.NewDecoder(strings.NewReader(rest)).Decode(&value) != nil {
		t.Fatalf("%s %s: %+v", method, path, reply)
	}
	return strings.Trim(string(value), `"`)
}

// storePrivateData gives the server's own owner something in every domain, and
// returns its ids, each after the word that stands for it.
func storePrivateData(t *testing.T, s *apptest.Server) []string {
	post := func(path, body, name string) string { return field(t, s, s.Token, "POST", path, body, name) }
	device := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	testkit.Check(t, os.WriteFile(filepath.Join(device.Dir, "private"), []byte("private"), 0o600))
	testkit.Check(t, os.WriteFile(filepath.Join(device.Dir, "large"), make([]byte, drive.MaxBlockSize+1), 0o600))
	device.Run("sync", ".", "--drive", "d")
	sealed, err := s.ClientWith(s.Token).WithFeatures(drive.FeatureEncryption).
		Drive(t.Context(), drive.DriveRequest{Name: "sealed", Create: true, KeyID: keyID, Keyring: "private"})
	testkit.Check(t, err)
	post("/v1/history/record", `{"session":"s","paths":["/private/a","/private/b"]}`, "cursor")
	post("/v1/runs", `{"kind":"flow","name":"private"}`, "id")
	field(t, s, s.Token, "PUT", "/v1/expectations", `{"name":"private","schedule":"1d"}`, "name")
	hash, canvas := drive.BlockHash([]byte("private")), post("/v1/canvases", `{"name":"private"}`, "id")
	field(t, s, s.Token, "PUT", "/v1/canvases/"+canvas+"/tiles/1/1/1", pngHeader+"private", "size")
	field(t, s, s.Token, "PUT", "/v1/canvases/"+canvas+"/ogp", pngHeader+"private", "id")
	return []string{
		"SEALED", sealed.ID, "HASH", hash, "DRIVE", post("/v1/drives", `{"name":"d"}`, "id"), "PACK", post("/v1/blocks/locate", `{"hashes":["`+hash+`"]}`, "id"),
		"PLAN", post("/v1/tasks/start", `{"dir":"/work"}`, "sid"), "TASK", post("/v1/tasks/add", `{"dir":"/work","tasks":[{"title":"private"}]}`, "id"),
		"/{kind}/{id}", "/flow/1", "{id}", canvas, "{layer}", post("/v1/canvases/"+canvas+"/layers", `{"name":"private"}`, "id"), "{z}/{x}/{y}", "1/1/1",
	}
}

// A stranger must get the very answers that a server without the data gives,
// even with an admin token. So nothing can be read, changed or detected.
func TestAnotherOwnersDataMightAsWellNotExist(t *testing.T) {
	for _, route := range catalog.Routes() {
		if route.Access == catalog.Owner && !slices.ContainsFunc(probes(), func(p probe) bool { return p.route == route }) {
			t.Errorf("%s %s needs a probe in this test", route.Method, route.Path)
		}
	}
	eachLayout(t, compareStrangers)
}

func compareStrangers(t *testing.T, env ...string) {
	full, empty := apptest.Start(t, env...), apptest.Start(t, env...)
	ids := storePrivateData(t, full)
	callerOn := func(s *apptest.Server, owner string) func(probe) string {
		token := s.NewToken(api.Principal{Owner: owner, Admin: true})
		own := field(t, s, token, "POST", "/v1/drives", `{"name":"own","create":true}`, "id")
		fill := strings.NewReplacer(append([]string{"OWN", own}, ids...)...).Replace
		return func(p probe) string {
			reply := s.Do(p.route.Method, fill(p.route.Path+"?"+p.query), fill(p.body), "Authorization", "Bearer "+token)
			if p.blank && !strings.Contains(reply.Body, "private") {
				reply.Body = ""
			}
			return fmt.Sprint(reply.Status, " ", reply.Body)
		}
	}
	owner, stranger, control := callerOn(full, "tester"), callerOn(full, "stranger"), callerOn(empty, "stranger")
	for _, p := range probes() {
		got, want := stranger(p), control(p)
		if got != want {
			t.Errorf("%s: a stranger got %s, and %s where there is no such data", p.route.ID, got, want)
		}
		if own := owner(p); !strings.HasPrefix(own, "2") || !p.blank && own == got {
			t.Errorf("%s: the probe proves nothing, as the owner got %s", p.route.ID, own)
		}
	}
}
