package harness

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"tidemark/shared/catalog"
)

func TestEachRequestToTheStoreNeedsItsOwnGrant(t *testing.T) {
	store := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer store.Close()
	grants := map[string]catalog.ObjectAccess{"list": {List: true}, "read": {Read: true}, "write": {Write: true}, "delete": {Delete: true}}
	for request, needs := range map[string]string{
		"GET /b?list-type=2": "list", "GET /b/key": "read", "HEAD /b/key": "read", "PUT /b/key": "write",
		"DELETE /b/key": "delete", "POST /b?delete": "delete", "DELETE /b": "", "PUT /b?policy": "", "PUT /b/key?acl": "", "GET /b?versions": "",
	} {
		method, target, _ := strings.Cut(request, " ")
		for name, access := range grants {
			w := httptest.NewRecorder()
			newRole(access).guardStore(store.Listener.Addr().String()).ServeHTTP(w, httptest.NewRequest(method, target, nil))
			if strings.Contains(w.Body.String(), "AccessDenied") == (name == needs) {
				t.Errorf("%s with %s: %d", request, name, w.Code)
			}
		}
	}
}

func TestAMissingKeyIsForbiddenWithoutTheRightToList(t *testing.T) {
	store := httptest.NewServer(http.NotFoundHandler())
	defer store.Close()
	for mayList, want := range map[bool]int{true: http.StatusNotFound, false: http.StatusForbidden} {
		w := httptest.NewRecorder()
		newRole(catalog.ObjectAccess{Read: true, List: mayList}).guardStore(store.Listener.Addr().String())(w, httptest.NewRequest(http.MethodGet, "/b/key", nil))
		if w.Code != want {
			t.Errorf("may list %t: got %d, want %d", mayList, w.Code, want)
		}
	}
}
