package catalog

// The routes for tokens and owners. Only the cleanup function may delete objects.
var (
	TokenCreate = Route{ID: "token-create", Method: "POST", Path: "/v1/tokens", Function: FnAdmin, Access: Admin, Summary: "Make a token", Status: 201}
	TokenList   = Route{ID: "token-list", Method: "GET", Path: "/v1/tokens", Function: FnAdmin, Access: Admin, Summary: "List tokens, without their secrets"}
	TokenRevoke = Route{ID: "token-revoke", Method: "DELETE", Path: "/v1/tokens/{id}", Function: FnAdmin, Access: Admin, Summary: "Revoke a token"}
	OwnerList   = Route{ID: "owner-list", Method: "GET", Path: "/v1/owners", Function: FnAdmin, Access: Admin, Summary: "List owners"}
	OwnerRemove = Route{ID: "owner-remove", Method: "POST", Path: "/v1/owners/remove", Function: FnCleanup, Access: Admin, Summary: "Delete an owner with all their data"}
)

func accountRoutes() []Route {
	return []Route{TokenCreate, TokenList, TokenRevoke, OwnerList, OwnerRemove}
}
