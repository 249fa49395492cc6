package catalog

// The routes that describe the server itself.
var (
	Health  = Route{ID: "health", Method: "GET", Path: "/healthz", Function: FnAdmin, Access: Public, Summary: "Check that the server answers"}
	OpenAPI = Route{ID: "openapi", Method: "GET", Path: "/openapi.json", Function: FnAdmin, Access: Public, Summary: "Describe this API"}
	Status  = Route{ID: "status", Method: "GET", Path: "/v1/status", Function: FnAdmin, Access: Owner, Summary: "Check the token, the schema and the object store"}
)

func adminRoutes() []Route {
	return []Route{Health, OpenAPI, Status}
}
