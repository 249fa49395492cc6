// Package catalog declares the functions, the routes that each serves, and the
// schedules. It is data only: the server, the Go client, the local harness and
// the deployment templates are all derived from it.
package catalog

import "slices"

// Access says who may call a route.
type Access string

// The levels of access.
const (
	// Public needs no token.
	Public Access = "public"
	// Owner needs any token, and reaches only its owner's data.
	Owner Access = "owner"
	// Admin needs an admin token.
	Admin Access = "admin"
	// Browser needs the cookie that signing in with an admin token sets.
	Browser Access = "browser"
)

// Route is one operation of the HTTP API.
type Route struct {
	// ID is the OpenAPI operation id.
	ID     string
	Method string
	// Path marks its parameters as {name}.
	Path     string
	Function Function
	Access   Access
	Summary  string

	// Status is the code of a success. Zero means 200, or 204 with no body.
	Status int
	// Bulk bodies are parsed once, strictly, and checked by the handler instead
	// of against their schema.
	Bulk bool
	// Binary bodies reach the handler untouched. All others are read as JSON.
	Binary bool
	// Produces lists the media types of a GET that does not answer in JSON, with commas.
	Produces string
}

// Routes returns the whole route table.
func Routes() []Route {
	return slices.Concat(historyRoutes(), driveRoutes(), taskRoutes(), canvasRoutes(), runRoutes(),
		cleanupRoutes(), metricsRoutes(), doctorRoutes(), accountRoutes(), adminRoutes())
}
