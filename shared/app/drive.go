package app

func (a *App) drives() (domain, error) {
	return domain{}, nil
}
