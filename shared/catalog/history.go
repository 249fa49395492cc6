package catalog

func historyRoutes() []Route {
	return []Route{}
}
