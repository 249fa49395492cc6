package catalog

func runRoutes() []Route {
	return []Route{}
}
