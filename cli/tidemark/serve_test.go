package main

import (
	"bufio"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

func TestServeSpeaksTLS(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reads SSL_CERT_FILE")
	}
	operator := newSyncUser(t)
	cert, key := testkit.Certificate("test", time.Now().Add(time.Hour))
	operator.write("cert.pem", string(cert))
	operator.write("key.pem", string(key))
	operator.ends(exitUsage, "serve --tls-cert cert.pem", "tls-key")
	requireFailure(t, operator.User, exitUsage, "empty", "serve", "--tls-cert=", "--tls-key=")
	operator.ends(exitFailed, "serve --tls-cert cert.pem --tls-key none.pem", "none.pem")

	token := strings.TrimSpace(operator.Run("token", "create", "ann"))
	serve := operator.Command("serve", "--listen", "127.0.0.1:0", "--tls-cert", "cert.pem", "--tls-key", "key.pem")
	stdout := bufio.NewReader(testkit.Must(serve.StdoutPipe()))
	testkit.Check(t, serve.Start())
	words := strings.Fields(testkit.Must(stdout.ReadString('\n')))
	url := words[len(words)-1]

	device := newSyncUser(t, "TIDEMARK_URL="+url, "TIDEMARK_TOKEN="+token)
	device.write("notes/f", "text")
	device.ends(exitFailed, "sync notes", "SSL_CERT_FILE")
	device.Env = append(device.Env, "SSL_CERT_FILE="+operator.path("cert.pem"))
	device.Run("sync", "notes")
	testkit.Check(t, serve.Process.Signal(syscall.SIGHUP))
	device.Run("sync", "copy", "--drive", "notes")
	device.holds("copy/f", "text")
	device.Env = append(device.Env, "TIDEMARK_URL="+strings.Replace(url, "https", "http", 1))
	device.ends(exitFailed, "runs", "scheme")

	testkit.Check(t, serve.Process.Signal(os.Interrupt))
	testkit.Check(t, serve.Wait())
}
