package catalog

func metricsRoutes() []Route {
	return []Route{}
}
