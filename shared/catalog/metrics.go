package catalog

// Metrics is the route that Prometheus scrapes.
var Metrics = Route{ID: "metrics", Method: "GET", Path: "/metrics", Function: FnAdmin, Access: Admin, Summary: "Show cleanup metrics as Prometheus text", Produces: "text/plain"}

func metricsRoutes() []Route {
	return []Route{Metrics}
}
