package catalog

func taskRoutes() []Route {
	return []Route{}
}
