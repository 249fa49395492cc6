package app

func (a *App) metrics() (domain, error) {
	return domain{}, nil
}
