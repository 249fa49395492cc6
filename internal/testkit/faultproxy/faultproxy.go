// Package faultproxy stands between Tidemark and a real server on loopback, and
// breaks some of the requests that pass.
package faultproxy

import (
	"bytes"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
	"time"
)

// Fault is one way for a request to go wrong.
type Fault string

// The faults. The first group strikes before the server sees the request, and
// the second after it has acted on it.
const (
	Reset       Fault = "reset"
	TooMany     Fault = "429"
	Unavailable Fault = "503"
	Stall       Fault = "stall"
	FlipRequest Fault = "flipped request byte"

	DropReply Fault = "dropped reply"
	LateError Fault = "500 after the write"
	ShortBody Fault = "short body"
	FlipReply Fault = "flipped reply byte"

	// Hang never answers. It costs a whole timeout, so [All] leaves it out.
	Hang Fault = "hang"
)

// All returns the faults that are quick to recover from.
func All() []Fault {
	return []Fault{Reset, TooMany, Unavailable, Stall, FlipRequest, DropReply, LateError, ShortBody, FlipReply}
}

// Proxy passes requests on untouched until it is told to break some.
type Proxy struct {
	// URL is the address to give to Tidemark.
	URL string

	target    string
	transport *http.Transport

	mu     sync.Mutex
	random *rand.Rand
	rate   float64
	faults []Fault
	next   []Fault
	struck map[Fault]int
}

// Start serves a proxy for the server at addr (host:port) until the test ends.
func Start(t testing.TB, addr string, seed uint64) *Proxy {
	p := &Proxy{
		target: addr, transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 32},
		random: rand.New(rand.NewPCG(seed, 0)), struck: map[Fault]int{},
	}
	server := httptest.NewServer(p)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
		p.transport.CloseIdleConnections()
	})
	p.URL = server.URL
	return p
}

// Break makes the given share of requests fail, taking the faults in turn. A
// rate of zero heals the proxy.
func (p *Proxy) Break(rate float64, faults ...Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rate, p.faults = rate, faults
}

// BreakNext makes the very next requests fail, one for each fault.
func (p *Proxy) BreakNext(faults ...Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.next = faults
}

// Struck returns how often each fault has been injected.
func (p *Proxy) Struck() map[Fault]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.struck)
}

// choose also returns a fraction that says where in a body to strike.
func (p *Proxy) choose() (fault Fault, at float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case len(p.next) > 0:
		fault, p.next = p.next[0], p.next[1:]
	case p.random.Float64() < p.rate:
		fault = p.faults[0]
		p.faults = append(p.faults[1:len(p.faults):len(p.faults)], fault)
	default:
		return "", 0
	}
	p.struck[fault]++
	return fault, p.random.Float64()
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		reset(w)
		return
	}
	switch fault, at := p.choose(); fault {
	case Reset:
		reset(w)
	case TooMany:
		w.WriteHeader(http.StatusTooManyRequests)
	case Unavailable:
		w.WriteHeader(http.StatusServiceUnavailable)
	case Hang:
		<-r.Context().Done()
	case Stall:
		time.Sleep(time.Duration(at * float64(300*time.Millisecond)))
		p.forward(w, r, body, "", at)
	case FlipRequest:
		p.forward(w, r, flip(body, at), "", at)
	default:
		p.forward(w, r, body, fault, at)
	}
}

// forward keeps the Host header, which S3 signatures cover.
func (p *Proxy) forward(w http.ResponseWriter, r *http.Request, body []byte, fault Fault, at float64) {
	out := r.Clone(r.Context())
	out.URL.Scheme, out.URL.Host, out.RequestURI, out.Body = "http", p.target, "", http.NoBody
	if len(body) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(body))
	}
	resp, err := p.transport.RoundTrip(out)
	if err != nil {
		reset(w)
		return
	}
	defer func() { _ = resp.Body.Close() }()
	reply, err := io.ReadAll(resp.Body)
	switch {
	case err != nil, fault == DropReply:
		reset(w)
		return
	case fault == LateError:
		w.WriteHeader(http.StatusInternalServerError)
		return
	case fault == FlipReply:
		reply = flip(reply, at)
	}
	maps.Copy(w.Header(), resp.Header)
	if len(reply) > 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
	}
	if fault == ShortBody {
		reply = reply[:int(at*float64(len(reply)))]
	}
	w.WriteHeader(resp.StatusCode)
	_, _ = w.Write(reply)
}

// flip inverts one byte.
func flip(body []byte, at float64) []byte {
	if len(body) > 0 {
		body[int(at*float64(len(body)))] ^= 0xff
	}
	return body
}

func reset(w http.ResponseWriter) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}
