package catalog

func driveRoutes() []Route {
	return []Route{}
}
