package app

import "tidemark/shared/tasks"

func (a *App) tasks() (domain, error) {
	return domain{routes: tasks.New(tasks.Config{DB: a.config.DB, Now: a.config.Now}).Routes}, nil
}
