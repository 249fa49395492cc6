package app

func (a *App) canvases() (domain, error) {
	return domain{}, nil
}
