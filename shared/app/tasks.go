package app

func (a *App) tasks() (domain, error) {
	return domain{}, nil
}
