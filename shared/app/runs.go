package app

func (a *App) runs() (domain, error) {
	return domain{}, nil
}
