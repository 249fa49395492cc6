package harness

import (
	"bytes"
	"encoding/xml"
	"io"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"

	"tidemark/shared/catalog"
)

// Call is a request to AWS, in IAM's terms.
type Call struct {
	Action string
	// Resource is BUCKET/KEY, or for a listing BUCKET/PREFIX. It is empty for SSM.
	Resource string
}

// Role stands in for a function's IAM role. It lets through only what the catalog
// grants, whether the function sends it or signs it for a device, and notes every
// call that it is asked about.
type Role struct {
	mu      sync.Mutex
	granted map[string]bool
	calls   map[Call]bool
}

func newRole(access catalog.ObjectAccess) *Role {
	return &Role{calls: map[Call]bool{}, granted: map[string]bool{
		"ssm:GetParameters": true,
		"s3:ListBucket":     access.List, "s3:GetObject": access.Read, "s3:PutObject": access.Write, "s3:DeleteObject": access.Delete,
	}}
}

// Set grants an action, such as s3:PutObject, or takes it away.
func (r *Role) Set(action string, granted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.granted[action] = granted
}

// Calls returns each call that has been made so far, allowed or not, in no order.
func (r *Role) Calls() []Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.calls))
}

func (r *Role) allows(calls ...Call) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	allowed := true
	for _, call := range calls {
		r.calls[call] = true
		allowed = allowed && r.granted[call.Action]
	}
	return allowed
}

func (r *Role) has(action string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.granted[action]
}

func (r *Role) guardParameters(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		if r.allows(Call{Action: "ssm:" + strings.TrimPrefix(req.Header.Get("X-Amz-Target"), "AmazonSSM.")}) {
			next(w, req)
			return
		}
		http.Error(w, `{"__type":"AccessDeniedException","message":"the role does not grant this"}`, http.StatusBadRequest)
	}
}

const accessDenied = "<Error><Code>AccessDenied</Code><Message>shared/catalog does not grant this to the function</Message></Error>"

func (r *Role) guardStore(s3Addr string) http.HandlerFunc {
	// The Host header stays, as it is signed.
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s3Addr})
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	proxy.ModifyResponse = func(resp *http.Response) error {
		// S3 tells that a key is missing only to a caller who may list.
		if resp.StatusCode != http.StatusNotFound || r.has("s3:ListBucket") {
			return nil
		}
		original := resp.Body
		resp.StatusCode, resp.Header, resp.Body = http.StatusForbidden, http.Header{}, io.NopCloser(strings.NewReader(accessDenied))
		return original.Close()
	}
	return func(w http.ResponseWriter, req *http.Request) {
		calls := storeCalls(req)
		switch {
		case r.allows(calls...):
			proxy.ServeHTTP(w, req)
		case req.URL.Query().Has("delete"):
			denyEachKey(w, calls)
		default:
			w.WriteHeader(http.StatusForbidden)
			_, _ = io.WriteString(w, accessDenied)
		}
	}
}

// denyEachKey refuses a bulk delete as S3 does, inside a 200.
func denyEachKey(w io.Writer, calls []Call) {
	type denial struct{ Key, Code string }
	var result struct {
		XMLName xml.Name `xml:"DeleteResult"`
		Error   []denial
	}
	for _, call := range calls {
		_, key, _ := strings.Cut(call.Resource, "/")
		result.Error = append(result.Error, denial{Key: key, Code: "AccessDenied"})
	}
	_ = xml.NewEncoder(w).Encode(result)
}

// storeCalls returns what IAM would be asked about a request. One that Tidemark is
// not known to make gets an action that no role has.
func storeCalls(req *http.Request) []Call {
	resource, query := strings.TrimPrefix(req.URL.Path, "/"), req.URL.Query()
	bucket, key, _ := strings.Cut(resource, "/")
	// Any other parameter, such as acl or versionId, makes it another action.
	maps.DeleteFunc(query, func(name string, _ []string) bool { return name == "x-id" || strings.HasPrefix(name, "X-Amz-") })
	onObject := key != "" && len(query) == 0
	switch {
	case onObject && (req.Method == http.MethodGet || req.Method == http.MethodHead):
		return []Call{{"s3:GetObject", resource}}
	case onObject && req.Method == http.MethodPut && req.Header.Get("X-Amz-Copy-Source") == "":
		return []Call{{"s3:PutObject", resource}}
	case onObject && req.Method == http.MethodDelete:
		return []Call{{"s3:DeleteObject", resource}}
	case key == "" && req.Method == http.MethodGet && query.Has("list-type"):
		return []Call{{"s3:ListBucket", bucket + "/" + query.Get("prefix")}}
	case key == "" && req.Method == http.MethodPost && query.Has("delete"):
		return bulkDeleteCalls(req, bucket)
	}
	return []Call{{"s3:Unknown" + req.Method, resource}}
}

func bulkDeleteCalls(req *http.Request, bucket string) (calls []Call) {
	body, _ := io.ReadAll(req.Body)
	req.Body = io.NopCloser(bytes.NewReader(body))
	var request struct {
		Keys []string `xml:"Object>Key"`
	}
	if xml.Unmarshal(body, &request) != nil || len(request.Keys) == 0 {
		return []Call{{"s3:DeleteObject", bucket + "/"}}
	}
	for _, key := range request.Keys {
		calls = append(calls, Call{"s3:DeleteObject", bucket + "/" + key})
	}
	return calls
}
