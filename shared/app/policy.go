package app

func (a *App) policies() (domain, error) {
	return domain{}, nil
}
