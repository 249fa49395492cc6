package e2e

import (
	"net/http"
	"testing"

	"tidemark/internal/testkit"
)

// One function sets the cookie, and another must honour it.
func TestDashboard(t *testing.T) {
	d := deploy(t, "TIDEMARK_KEEP=canvases=0s")
	d.litter()
	const noToken = "Authorization:"
	signedIn := d.curl("POST /sign-in", "token="+d.token, noToken, "Origin: "+d.URL)
	d.expect(signedIn, 303, "")
	session, err := http.ParseSetCookie(signedIn.header.Get("Set-Cookie"))
	testkit.Check(t, err)
	cookies := "Cookie: theme=dark; " + session.Name + "=" + session.Value
	d.expect(d.curl("GET /", "", noToken, cookies), 200, "backup")
	d.expect(d.curl("GET /preview", "", noToken, cookies), 200, "canvases")

	d.curl("POST /run", "", noToken, "Origin: "+d.URL)
	d.expect(d.curl("POST /run", "", noToken, cookies, "Origin: https://elsewhere.example"), 403, "")
	equal(t, "objects after two refusals", 2, d.objects())
	d.expect(d.curl("POST /run", "", noToken, cookies, "Origin: "+d.URL), 303, "")
	equal(t, "objects after the run", 1, d.objects())
}
