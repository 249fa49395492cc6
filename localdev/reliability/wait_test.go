package reliability

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

func TestServeReleasesItsWaitersOnSIGTERM(t *testing.T) {
	server, env := testkit.NewUser(t).Serve()
	token := apptest.Getenv(env)("TIDEMARK_TOKEN")
	c, err := client.New(client.Config{URL: server.URL(), Token: token})
	testkit.Check(t, err)
	d, err := c.Drive(t.Context(), drive.DriveRequest{Name: "empty", Create: true})
	testkit.Check(t, err)
	body := testkit.Must(json.Marshal(drive.DeltaRequest{DriveID: d.ID}))

	conn, err := net.Dial("tcp", server.Addr)
	testkit.Check(t, err)
	defer func() { _ = conn.Close() }()
	answers := bufio.NewReader(conn)
	next := func(want int) http.Header {
		t.Helper()
		resp, err := http.ReadResponse(answers, nil)
		testkit.Check(t, err)
		testkit.Check(t, mismatch("status", resp.StatusCode, want, resp.Body.Close()))
		return resp.Header
	}
	_, err = fmt.Fprintf(conn, "POST /v1/drives/delta HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer %s\r\nPrefer: wait=25\r\n"+
		"Content-Length: %d\r\nExpect: 100-continue\r\n\r\n%s", token, len(body), body)
	testkit.Check(t, err)
	// The 100 shows that the handler has begun.
	next(http.StatusContinue)
	testkit.Check(t, testkit.Must(os.FindProcess(server.PID())).Signal(syscall.SIGTERM))

	// A wait that ran to its end would have the header.
	testkit.Equal(t, "Preference-Applied", next(http.StatusOK).Get("Preference-Applied"), "")
	testkit.Equal(t, "exit code", server.Wait(), 0)
	if log := string(testkit.Must(os.ReadFile(server.Log))); strings.Contains(log, "ERROR") {
		t.Errorf("the log has %s", log)
	}
}
