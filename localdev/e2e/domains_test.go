package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
	"tidemark/shared/history"
	"tidemark/shared/runs"
)

func TestHistory(t *testing.T) {
	d := deploy(t)
	d.expect(d.curl("POST /v1/history/record", `{"session":"s,1","path":"/home/é"}`), 200, "cursor")
	d.expect(d.curl("POST /v1/history/record", `{"session":"s,1","paths":["/src/a,b","/src/c"]}`, "Content-Type: application/json"), 200, "cursor")
	for range 2 {
		d.expect(d.curl("POST /v1/history/back", `{"session":"s,1","steps":1}`, "Idempotency-Key: once"), 200, `"path":"/src/a,b"`)
	}
	d.expect(d.curl("GET /v1/history?session=s%2C1", ""), 200, `"path":"/home/é"`)
	d.expect(d.curl("GET /v1/history/search?word=src&word=a%2Cb", ""), 200, `"path":"/src/a,b"`)
	d.expect(d.curl("POST /v1/history/cancel", `{"session":"s,1"}`), 200, `"path":"/src/c"`)
	d.expect(d.curl("POST /v1/history/cancel", `{"session":"s,1"}`), 409, history.CodeNothingToCancel)
	d.expect(d.curl("POST /v1/history/record", strings.Repeat(" ", api.MaxBody+1)), 413, api.CodeTooLarge)
	d.expect(d.curl("POST /v1/history/record", strings.Repeat(" ", 6<<20)), 413, "Request Entity Too Large")

	// Calls at the same time reach several processes.
	var wg sync.WaitGroup
	for i := range 12 {
		wg.Go(func() {
			d.expect(d.curl("POST /v1/history/record", fmt.Sprintf(`{"session":"busy","path":"/%d"}`, i)), 200, "cursor")
		})
	}
	wg.Wait()
	equal(t, "entries", 11, len(decode[history.Listing](t, d.curl("GET /v1/history?session=busy&limit=99", "").body).Entries))
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func readTree(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	testkit.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasPrefix(name, ".tidemark") {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(data)
		return err
	}))
	return files
}

func TestSync(t *testing.T) {
	d := deploy(t)
	laptop, desktop := d.user(), d.user()
	// The large file cannot pass the gateway, and the many small ones make the
	// requests big enough to be gzipped.
	want := map[string]string{"large.bin": string(noise(9 << 20)), "notes/é?#%2F.txt": "odd name", "empty": ""}
	for i := range 300 {
		want[fmt.Sprintf("src/%d/%d.txt", i%7, i)] = fmt.Sprint("file ", i)
	}
	for name, content := range want {
		path := filepath.Join(laptop.Dir, name)
		testkit.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		testkit.Check(t, os.WriteFile(path, []byte(content), 0o644))
	}
	run := func(users ...*testkit.User) {
		for _, u := range users {
			u.Run("sync", ".", "--drive", "work")
		}
	}
	run(laptop, desktop)
	equal(t, "the download", want, readTree(t, desktop.Dir))

	testkit.Check(t, os.WriteFile(filepath.Join(desktop.Dir, "empty"), []byte("filled"), 0o644))
	testkit.Check(t, os.Remove(filepath.Join(desktop.Dir, "large.bin")))
	run(desktop, laptop)
	large := want["large.bin"]
	want["empty"] = "filled"
	delete(want, "large.bin")
	equal(t, "the edit and the deletion", want, readTree(t, laptop.Dir))

	laptop.Run("restore", "large.bin")
	equal(t, "the restored file", true, readTree(t, laptop.Dir)["large.bin"] == large)
}

func TestTheDriveFunctionNeverWaits(t *testing.T) {
	d := deploy(t)
	empty, err := d.client.Drive(t.Context(), drive.DriveRequest{Name: "empty", Create: true})
	testkit.Check(t, err)
	_, held, err := d.client.AwaitDriveDelta(t.Context(), drive.DeltaRequest{DriveID: empty.ID}, time.Minute)
	testkit.Check(t, err)
	equal(t, "held", false, held)
}

func TestTasks(t *testing.T) {
	u := deploy(t).user()
	u.Run("np", "s")
	u.Run("np", "g", "s", "-t", "Ship the importer")
	u.Run("np", "t", "a", "-t", "Parse the header", "-t", "Write the docs")
	plan := u.Run("np", "r")
	for _, title := range []string{"Ship the importer", "Parse the header", "Write the docs"} {
		if !strings.Contains(plan, title) {
			t.Errorf("the plan lacks %q:\n%s", title, plan)
		}
	}
}

// tile is a PNG that does not compress, and is not UTF-8.
func tile(t *testing.T, side int) []byte {
	t.Helper()
	picture := image.NewNRGBA(image.Rect(0, 0, side, side))
	picture.Pix = noise(len(picture.Pix))
	var buf bytes.Buffer
	testkit.Check(t, png.Encode(&buf, picture))
	return buf.Bytes()
}

func TestCanvases(t *testing.T) {
	d := deploy(t, "TIDEMARK_KEEP=canvases=3d")
	created := decode[canvas.Canvas](t, d.curl("POST /v1/canvases", `{"name":"map"}`).body)
	equal(t, "time to expiry", 72*time.Hour, created.ExpiresAt.Sub(created.CreatedAt))

	picture := tile(t, 400)
	path := "/v1/canvases/" + created.ID + "/tiles/3/1/2"
	d.expect(d.curl("PUT "+path, string(picture)), 200, `"content_type":"image/png"`)
	got := d.curl("GET "+path, "")
	equal(t, "the tile", []any{200, "image/png", true}, []any{got.status, got.header.Get("Content-Type"), got.body == string(picture)})

	_, err := d.client.PutOGPImage(t.Context(), created.ID, picture)
	testkit.Check(t, err)
	ogp, err := d.client.OGPImage(t.Context(), created.ID)
	testkit.Check(t, err)
	equal(t, "the image", true, bytes.Equal(picture, ogp))
	d.expect(d.curl("PUT /v1/canvases/"+created.ID+"/share", `{"lat":0,"lng":0,"zoom":0}`), 200, `"expires_at":null`)
	d.expect(d.curl("DELETE /v1/canvases/"+created.ID, ""), 204, "")
	d.expect(d.curl("GET "+path, ""), 404, api.CodeNotFound)
}

func TestRuns(t *testing.T) {
	d := deploy(t)
	out := d.user().Try("run", "backup", "--", "sh", "-c", "echo copied; exit 4")
	equal(t, "the command", testkit.Output{Stdout: "copied\n", Code: 4}, out)
	page, err := d.client.Runs(t.Context(), runs.Filter{Name: "backup"})
	testkit.Check(t, err)
	if len(page.Runs) != 1 || page.Runs[0].Status != runs.Failed {
		t.Errorf("got %+v", page.Runs)
	}
}

func TestAClientWithoutCodecsGetsTheLargestBlockThroughTheGateway(t *testing.T) {
	d := deploy(t)
	u, want := d.user(), bytes.Repeat([]byte("\xff\x00 text "), drive.MaxBlockSize/8)
	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "f"), want, 0o644))
	u.Run("sync", ".")
	source := testkit.Must(d.client.LocateBlocks(t.Context(), drive.LocateRequest{Hashes: []string{drive.BlockHash(want)}})).Packs[0]
	got := make([]byte, len(want)-1)
	testkit.Check(t, d.client.Download(t.Context(), source.Get, 1, got, nil))
	equal(t, "plain bytes from the function", true, bytes.Equal(got, want[1:]) && strings.HasPrefix(source.Get.URL, catalog.BlocksPlain.Path))
}
