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
		"DELETE /b/key": "delete", "POST /b?delete": "delete", "DELETE /b": "", "PUT /b?policy": "",
	} {
		method, target, _ := strings.Cut(request, " ")
		for name, access := range grants {
			w := httptest.NewRecorder()
			guardStore(store.Listener.Addr().String(), access).ServeHTTP(w, httptest.NewRequest(method, target, nil))
			if (w.Code == http.StatusOK) != (name == needs) {
				t.Errorf("%s with %s: %d", request, name, w.Code)
			}
		}
	}
}
