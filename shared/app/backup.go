package app

import (
	"context"

	"tidemark/shared/app/internal/backup"
)

// BackupTarget is where [App.Backup] writes.
type BackupTarget = backup.Target

// BackedUp is what [App.Backup] has written.
type BackedUp = backup.Result

// Backup copies every database, and the objects that each names. Cleanups and purges wait meanwhile.
func (a *App) Backup(ctx context.Context, target BackupTarget) (BackedUp, error) {
	return backup.Run(ctx, a.config.Objects, a.Cleanup, target)
}
