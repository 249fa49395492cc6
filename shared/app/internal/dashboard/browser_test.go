package dashboard_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"tidemark/internal/human"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/cleanup"
	"tidemark/shared/drive"
	"tidemark/shared/runs"
)

var screenshots = flag.String("screenshots", "", "save a picture of each page in this folder")

type browser struct {
	ctx context.Context
	t   *testing.T
}

func openBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testkit.Tool(t, "chromium")), chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-gpu", true), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// No name resolves, so the browser reaches nothing but loopback.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, cancelTimeout := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, cancelBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, cancelTab := chromedp.NewContext(ctx)
	t.Cleanup(func() { cancelTab(); cancelBrowser(); cancelTimeout() })
	return browser{ctx: ctx, t: t}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testkit.Check(b.t, chromedp.Do(b.ctx, steps...))
}

func (b browser) follow(selector string) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, chromedp.Click(chromedp.CSS(selector)))
	testkit.Check(b.t, err)
}

func (b browser) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	testkit.Check(b.t, err)
	return value
}

func (b browser) wantText(selector, want string) {
	b.t.Helper()
	if got := b.eval(fmt.Sprintf("document.querySelector(%q).textContent", selector)); !strings.Contains(got, want) {
		b.t.Errorf("%s reads %q, want %q in it", selector, got, want)
	}
}

// inspect checks the page in both colour schemes, and at a phone's width.
func (b browser) inspect(name string) {
	b.t.Helper()
	for _, look := range []struct {
		scheme, background string
		width              int64
	}{{"dark", "rgb(14, 22, 27)", 375}, {"dark", "rgb(14, 22, 27)", 1200}, {"light", "rgb(243, 246, 247)", 375}, {"light", "rgb(243, 246, 247)", 1200}} {
		b.do(chromedp.EmulateViewport(look.width, 800))
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: look.scheme}},
		})
		testkit.Check(b.t, err)
		if got := b.eval("getComputedStyle(document.body).backgroundColor"); got != look.background {
			b.t.Errorf("%s, %s: the background is %s", name, look.scheme, got)
		}
		if b.eval("document.documentElement.scrollWidth > document.documentElement.clientWidth") != "false" {
			b.t.Errorf("%s is wider than %d pixels", name, look.width)
		}
		if *screenshots != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			testkit.Check(b.t, err)
			testkit.Check(b.t, os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%d.png", name, look.scheme, look.width)), picture, 0o644))
		}
	}
}

func (b browser) signIn(s *apptest.Server) {
	b.t.Helper()
	b.do(chromedp.Navigate(s.URL), chromedp.SendKeys(chromedp.CSS("#token"), s.Token))
	b.follow("button")
}

func reportRun(t *testing.T, s *apptest.Server, name string, end runs.FinishRequest) {
	t.Helper()
	run, err := s.Client.StartRun(t.Context(), runs.StartRequest{Name: name})
	testkit.Check(t, err)
	_, err = s.Client.FinishRun(t.Context(), run.Kind, run.ID, end)
	testkit.Check(t, err)
}

func TestInABrowser(t *testing.T) {
	const markup = `<img src=x onerror="document.title='run'"><b>&amp;`
	b, s := openBrowser(t), apptest.Start(t)
	b.do(chromedp.Navigate(s.URL))
	b.inspect("sign-in")
	b.signIn(s)
	b.wantText("#drives", "tidemark sync DIR")
	b.wantText("#lock", "unlocked")
	b.inspect("empty")
	if cookie := b.eval("document.cookie"); cookie != "" {
		t.Errorf("a script can read the cookie %q", cookie)
	}
	if b.eval(`(document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = 1"})), window.ran)`) != "undefined" {
		t.Error("the content policy let a script run")
	}

	s.Clock.Advance(-31 * 24 * time.Hour)
	reportRun(t, s, "expired", runs.FinishRequest{Status: runs.Completed})
	s.Clock.Advance(31 * 24 * time.Hour)
	reportRun(t, s, markup, runs.FinishRequest{Status: runs.Failed, ErrorMessage: markup + strings.Repeat("x", 300)})
	_, err := s.Client.Drive(t.Context(), drive.DriveRequest{Name: markup, Create: true})
	testkit.Check(t, err)

	b.follow("#open-preview")
	b.wantText("#preview", "1 task deleted")
	b.inspect("preview")
	b.follow("#preview button")
	b.wantText("#cleanups", "runs: 1 task deleted")

	testkit.Exec(t, s.DB, "UPDATE deletion_record SET errors_encountered = json_array(?)", markup)
	testkit.Exec(t, s.DB, "INSERT INTO cleanup_lock VALUES (1, '2020-01-01T00:00:00Z', ?)", markup)
	b.do(chromedp.Navigate(s.URL))
	for _, section := range []string{"#runs", "#drives", "#cleanups", "#lock"} {
		b.wantText(section, markup)
	}
	b.wantText("#lock", "stale")
	if n := b.eval(`document.querySelectorAll("img, b").length`); n != "0" {
		t.Errorf("users' text made %s elements", n)
	}
	b.inspect("markup")
	b.follow("nav button")
	b.wantText("h1", "Sign in")
}

// TestThreeMonthsOfUse also takes the README's picture.
func TestThreeMonthsOfUse(t *testing.T) {
	b, s := openBrowser(t), apptest.Start(t)
	user := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	random := rand.NewChaCha8([32]byte{})
	write := func(name string, size int) {
		data := make([]byte, size)
		_, _ = random.Read(data)
		for _, path := range []string{name, name + ".bak"} {
			testkit.Check(t, os.WriteFile(filepath.Join(user.Dir, path), data, 0o600))
		}
	}
	testkit.Must(s.Client.Expect(t.Context(), runs.ExpectRequest{Name: "nightly-backup", Schedule: "1d"}))
	const step = 3 * 24 * time.Hour
	s.Clock.Advance(-30 * step)
	for i := range 30 {
		s.Clock.Advance(step)
		write("draft", 100_000+i*7919%9*40_000)
		write(fmt.Sprint("photo-", i), 30_000)
		user.Run("sync", ".", "--drive", "projects")
		reportRun(t, s, "nightly-backup", runs.FinishRequest{Status: runs.Completed, DurationMS: new(int64(41_000 + i*700))})
		_, err := s.Client.RunCleanup(t.Context(), cleanup.Request{})
		testkit.Check(t, err)
	}
	b.signIn(s)
	b.wantText("#drives", "projects")
	trend, err := s.Client.CleanupTrend(t.Context(), 90)
	testkit.Check(t, err)
	b.wantText("#stored", human.Bytes(trend[len(trend)-1].StoredBytes))
	if drawn := b.eval(`[...document.querySelectorAll(".reclaimed path")].filter(bar => bar.getBBox().height > 0).length`); drawn == "0" {
		t.Error("the chart shows nothing reclaimed")
	}
	b.inspect("in-use")
}
