package catalog

func canvasRoutes() []Route {
	return []Route{}
}
