package libsql

import (
	"context"
	"crypto/tls"
	"net"
	"net/http/httptrace"
	"sync"
	"sync/atomic"
	"time"
)

// silentAfter is how long a request must have gone unanswered for its connection
// to be closed. Under HTTP/2 other requests share that connection, so a caller
// who leaves sooner proves too little.
const silentAfter = 2 * time.Second

// lastSilence is when a connection was last closed for its silence.
type lastSilence = atomic.Pointer[time.Time]

// connWatch follows one request through net/http, to learn whether it was sent,
// and on which connection.
//
// A connection can die without a word, as when a NAT forgets it or a function
// was frozen. net/http would go on using it under HTTP/2, and under HTTP/1.1
// would try its idle siblings one by one, each for a whole timeout.
type connWatch struct {
	silence *lastSilence

	mu sync.Mutex
	// traced stays false with a transport that reports nothing.
	traced bool
	// conn is the last connection that the request may have been written to, from the time in since.
	conn  net.Conn
	since time.Time
}

func (w *connWatch) attach(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GetConn: w.getConn, GotConn: w.gotConn})
}

func (w *connWatch) getConn(string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.traced = true
}

// gotConn runs before the request is written. It closes a connection that has
// been idle since before the last silence, and the request then takes another.
func (w *connWatch) gotConn(info httptrace.GotConnInfo) {
	w.mu.Lock()
	defer w.mu.Unlock()
	silence := w.silence.Load()
	if silence != nil && info.WasIdle && info.IdleTime > time.Since(*silence) {
		closeSocket(info.Conn)
		return
	}
	w.conn, w.since = info.Conn, time.Now()
}

// mayHaveSent is false only if no byte can have reached the server.
func (w *connWatch) mayHaveSent() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.traced || w.conn != nil
}

// closeIfSilent closes the connection if the request has waited on it for so long.
func (w *connWatch) closeIfSilent(wait time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conn != nil && time.Since(w.since) >= wait {
		w.silence.Store(new(time.Now()))
		closeSocket(w.conn)
	}
}

// closeSocket skips TLS's closing message, which can block on a dead connection.
func closeSocket(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	_ = conn.Close()
}
