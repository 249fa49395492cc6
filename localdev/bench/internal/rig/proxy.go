package rig

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"sync"
	"time"
)

// Watch starts a proxy for the HTTP server at addr, and returns its URL. It calls
// see with the bodies of each exchange, one at a time.
func (r *Rig) Watch(addr string, see func(request, reply []byte)) string {
	var mu sync.Mutex
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 32}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		request, _ := io.ReadAll(req.Body)
		req.Body = io.NopCloser(bytes.NewReader(request))
		(&httputil.ReverseProxy{
			Transport: transport,
			Rewrite:   func(p *httputil.ProxyRequest) { p.Out.URL.Scheme, p.Out.URL.Host = "http", addr },
			ModifyResponse: func(resp *http.Response) error {
				reply, err := io.ReadAll(resp.Body)
				err = errors.Join(err, resp.Body.Close())
				resp.Body = io.NopCloser(bytes.NewReader(reply))
				mu.Lock()
				defer mu.Unlock()
				see(request, reply)
				return err
			},
		}).ServeHTTP(w, req)
	}))
	r.Defer(server.Close)
	return server.URL
}

// Distant returns a URL at which the server at addr is a round trip away. The
// bandwidth is not limited.
func (r *Rig) Distant(addr string, roundTrip time.Duration) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	r.Defer(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				time.Sleep(roundTrip) // the handshake
				far, err := net.Dial("tcp", addr)
				if err != nil {
					_ = near.Close()
					return
				}
				go delay(near, far, roundTrip/2)
				delay(far, near, roundTrip/2)
			}()
		}
	}()
	return "http://" + listener.Addr().String(), nil
}

// delay copies a stream, holding each piece back for the same time.
func delay(to, from net.Conn, by time.Duration) {
	type piece struct {
		data []byte
		due  time.Time
	}
	pieces := make(chan piece, 1024)
	go func() {
		defer close(pieces)
		buf := make([]byte, 256<<10)
		for {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			pieces <- piece{data: bytes.Clone(buf[:n]), due: time.Now().Add(by)}
		}
	}()
	for p := range pieces {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // a closed peer ends the other direction, and so this one
	}
	_ = to.Close()
}
