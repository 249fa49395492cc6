package libsql

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"
	"unicode"

	client "github.com/tursodatabase/libsql-client-go/libsql"
)

// Config names the server.
type Config struct {
	// URL starts with libsql://, https:// or http://.
	URL string
	// Token is empty for a server that asks for none.
	Token string
	// Namespace picks one database of a sqld that runs with --enable-namespaces.
	// If it is empty, the server goes by the URL, and a loopback address means
	// its default database.
	Namespace string
	// Timeout bounds each call, retries included. Zero means 20 s. One attempt
	// gets 10 s at most, and that of a read no more than half of Timeout.
	Timeout time.Duration
}

func (c Config) connector() (driver.Connector, error) {
	u, err := url.Parse(strings.TrimSpace(c.URL))
	// WebSocket URLs are refused: that transport can apply a write twice.
	if err != nil || u.Host == "" || u.Scheme != "libsql" && u.Scheme != "https" && u.Scheme != "http" {
		return nil, errors.New("the database URL must look like libsql://HOST, https://HOST or http://HOST:PORT")
	}
	if u.RawQuery != "" || u.User != nil {
		return nil, errors.New("the database URL must carry no query or password; give the token as its own setting")
	}
	// A dot, above all, would name another database.
	if len(c.Namespace) > 63 || strings.Trim(c.Namespace, namespaceCharacters) != "" {
		return nil, fmt.Errorf("the database namespace %q must be at most 63 letters, digits, hyphens and underscores", c.Namespace)
	}
	// The driver connects to its "proxy", and sends the URL's host as the Host header.
	options := []client.Option{
		client.WithProxy((&url.URL{Host: u.Host}).String()),
		client.WithRequestHeaders(map[string]string{"User-Agent": userAgent}),
	}
	u.Host = hostHeader(u, c.Namespace)
	token := strings.TrimSpace(c.Token)
	if strings.ContainsFunc(token, unicode.IsControl) {
		return nil, errors.New("the database token holds a line break or another control character; copy it again")
	} else if token != "" {
		options = append(options, client.WithAuthToken(token))
	}
	connector, err := client.NewConnector(u.String(), options...)
	if err != nil {
		return nil, fmt.Errorf("open database: %w", err)
	}
	return connector, nil
}

const namespaceCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"

// hostHeader puts the namespace in the first label, where sqld looks for it.
// Left alone, 127.0.0.1 would name a database called 127.
func hostHeader(u *url.URL, namespace string) string {
	ip := net.ParseIP(u.Hostname())
	switch {
	case namespace == "" && !ip.IsLoopback():
		return u.Host
	case ip != nil:
		return cmp.Or(namespace, "default") + ".localhost"
	}
	return namespace + "." + u.Host
}
