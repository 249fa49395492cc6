package app

func (a *App) history() (domain, error) {
	return domain{}, nil
}
