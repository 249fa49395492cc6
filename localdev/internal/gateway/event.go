package gateway

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-lambda-go/events"
)

// Event returns what a function receives for a request.
func Event(r *http.Request, body []byte, match Match, now time.Time) events.APIGatewayV2HTTPRequest {
	source, _, _ := net.SplitHostPort(r.RemoteAddr)
	// AWS decodes the path, and cuts it at a question mark that this uncovers.
	path, _, _ := strings.Cut(r.URL.Path, "?")
	event := events.APIGatewayV2HTTPRequest{
		Version: "2.0", RouteKey: match.Key, RawPath: path, RawQueryString: r.URL.RawQuery, PathParameters: match.Parameters,
		Headers: map[string]string{
			"host": r.Host, "content-length": strconv.Itoa(len(body)), "x-forwarded-for": source, "x-forwarded-proto": "http",
		},
		QueryStringParameters: map[string]string{},
		RequestContext: events.APIGatewayV2HTTPRequestContext{
			RouteKey: match.Key, Stage: "$default", APIID: "local", AccountID: "000000000000", DomainName: r.Host,
			RequestID: strconv.FormatInt(now.UnixNano(), 36), Time: now.UTC().Format("02/Jan/2006:15:04:05 -0700"), TimeEpoch: now.UnixMilli(),
			HTTP: events.APIGatewayV2HTTPRequestContextHTTPDescription{Method: r.Method, Path: path, Protocol: r.Proto, SourceIP: source, UserAgent: r.UserAgent()},
		},
	}
	for name, values := range r.Header {
		if name != "Cookie" {
			event.Headers[strings.ToLower(name)] = strings.Join(values, ",")
			continue
		}
		for cookie := range strings.SplitSeq(strings.Join(values, ";"), ";") {
			event.Cookies = append(event.Cookies, strings.TrimSpace(cookie))
		}
	}
	for name, values := range r.URL.Query() {
		event.QueryStringParameters[name] = strings.Join(values, ",")
	}
	if len(body) == 0 || isText(r.Header.Get("Content-Type")) {
		event.Body = strings.ToValidUTF8(string(body), "\uFFFD")
	} else {
		event.Body, event.IsBase64Encoded = base64.StdEncoding.EncodeToString(body), true
	}
	return event
}

// isText goes by the label alone, as AWS does: other bytes under one of these
// labels do not arrive intact.
func isText(contentType string) bool {
	kind, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	kind = strings.TrimSpace(kind)
	return strings.HasPrefix(kind, "text/") || kind == "application/json" || kind == "application/xml" || kind == "application/javascript"
}

// Marshal encodes an event without Go's escapes for HTML, which would count
// toward its size.
func Marshal(event events.APIGatewayV2HTTPRequest) ([]byte, error) {
	var buf bytes.Buffer
	encoder := json.NewEncoder(&buf)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(event)
	return buf.Bytes(), err
}
