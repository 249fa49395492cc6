package lambdaapp

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

// explainUnrouted answers a request that matched none of the gateway's routes.
// The function's own router would deny that another function's path exists.
func explainUnrouted(self catalog.Function, own http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		clean := path.Clean("/" + r.URL.Path)
		var allowed []string
		elsewhere := false
		for _, route := range catalog.Routes() {
			if matches(route.Path, clean) {
				allowed, elsewhere = append(allowed, route.Method), elsewhere || route.Function != self
			}
		}
		switch {
		case !elsewhere:
			own.ServeHTTP(w, r)
		case slices.Contains(allowed, r.Method):
			api.WriteError(w, r, api.NotFound("the path has a doubled or trailing slash; remove it, and any slash at the end of the server's URL"))
		default:
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			api.WriteError(w, r, api.Errorf(http.StatusMethodNotAllowed, api.CodeMethodNotAllowed, "this route takes %s", strings.Join(allowed, " or ")))
		}
	})
}

func matches(pattern, path string) bool {
	return slices.EqualFunc(strings.Split(pattern, "/"), strings.Split(path, "/"), func(want, got string) bool {
		return want == got || strings.HasPrefix(want, "{")
	})
}
