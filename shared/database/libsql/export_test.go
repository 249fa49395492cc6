package libsql

import (
	"crypto/tls"
	"net/http"
)

// Script is for the test of the driver's lexer.
var Script = script

// Trust gives the transport of [UseTransport] a test's certificate.
func Trust(config *tls.Config) {
	if t, ok := http.DefaultClient.Transport.(*transport); ok {
		t.ours.TLSClientConfig = config
	}
}

// IdleStreams empties the pool, and returns how many streams it held.
func (db *DB) IdleStreams() int { return len(db.idle.Drain()) }
