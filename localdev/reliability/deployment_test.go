package reliability

import (
	"bytes"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/faultproxy"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/client"
)

// deployment is the real `tidemark serve`, on sqld and an S3 server that are each
// behind a proxy. Devices reach the bucket through its proxy too.
type deployment struct {
	t                    testing.TB
	sqld, serve          *servers.Process
	toDatabase, toBucket *faultproxy.Proxy
	// env points a device at the server.
	env []string
}

func deploy(t testing.TB) *deployment { return deployOn(t, testkit.Sqld(t)) }

// eachDeployment runs test with one database, and with one for each owner.
func eachDeployment(t *testing.T, test func(*testing.T, *deployment)) {
	t.Run("shared", func(t *testing.T) { test(t, deploy(t)) })
	t.Run("own", func(t *testing.T) {
		sqld, env := testkit.SqldNamespaces(t)
		test(t, deployOn(t, sqld, env...))
	})
}

func deployOn(t testing.TB, sqld *servers.Process, env ...string) *deployment {
	d := &deployment{t: t, sqld: sqld}
	d.toDatabase, d.toBucket = faultproxy.Start(t, d.sqld.Addr, 1), faultproxy.Start(t, testkit.S3Server(t).Addr, 2)
	d.serve, d.env = testkit.NewUser(t, slices.Concat(env, servers.S3Env(d.toBucket.URL), []string{"TIDEMARK_DB_URL=" + d.toDatabase.URL})...).Serve()
	return d
}

// clientOf returns a client that retries so many times, 50 ms apart.
func clientOf(t testing.TB, env []string, retries int) *client.Client {
	t.Helper()
	getenv := apptest.Getenv(env)
	c, err := client.New(client.Config{URL: getenv("TIDEMARK_URL"), Token: getenv("TIDEMARK_TOKEN"),
		Backoff: func(attempt int) (time.Duration, bool) { return 50 * time.Millisecond, attempt < retries }})
	testkit.Check(t, err)
	return c
}

// requireNoSecretsInLog looks for the token, and for the signature of any signed URL.
func (d *deployment) requireNoSecretsInLog() {
	d.t.Helper()
	log, err := os.ReadFile(d.serve.Log)
	testkit.Check(d.t, err)
	if !bytes.Contains(log, []byte(`"msg":"request"`)) {
		d.t.Error("the log shows no request")
	}
	for _, secret := range []string{apptest.Getenv(d.env)("TIDEMARK_TOKEN"), servers.SecretKey, "signature="} {
		if bytes.Contains(bytes.ToLower(log), []byte(secret)) {
			d.t.Errorf("the log holds %q", secret)
		}
	}
}

// writeFiles fills dir with seeded content: small files, and one of two blocks.
func writeFiles(t testing.TB, dir string, seed byte) {
	t.Helper()
	random := rand.NewChaCha8([32]byte{seed})
	for i, size := range slices.Concat([]int{4<<20 + 100}, slices.Repeat([]int{20_000}, 20)) {
		data := make([]byte, size)
		_, _ = random.Read(data)
		path := filepath.Join(dir, fmt.Sprint("set", seed), fmt.Sprint("file", i))
		testkit.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		testkit.Check(t, os.WriteFile(path, data, 0o644))
	}
}

// filesIn returns the content of each file under dir that is not Tidemark's own.
func filesIn(t testing.TB, dir string) map[string]string {
	t.Helper()
	files, root := map[string]string{}, os.DirFS(dir)
	testkit.Check(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.Contains(name, ".tidemark") {
			return err
		}
		data, err := fs.ReadFile(root, name)
		files[name] = string(data)
		return err
	}))
	return files
}
