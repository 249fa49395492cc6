package historystore

import (
	"context"
	"os"
	"slices"

	"tidemark/cli/internal/exclusion"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/history"
)

// Imported counts what [Import] did with the directories.
type Imported struct {
	Imported int64 `json:"imported"`
	// Excluded ones match TIDEMARK_EXCLUDE.
	Excluded int `json:"excluded"`
}

// Import adds directories to the search of the store. It is safe to repeat.
func Import(ctx context.Context, config Config, dirs []history.Match) (Imported, error) {
	onServer, err := usesServer(config.Settings)
	if err != nil {
		return Imported{}, err
	}
	exclude, err := exclusion.Parse(config.Settings.Get("TIDEMARK_EXCLUDE"), os.Getenv("HOME"))
	if err != nil {
		return Imported{}, err
	}
	wanted := slices.DeleteFunc(slices.Clone(dirs), func(d history.Match) bool { return exclude.Match(d.Dir()) })
	total := Imported{Excluded: len(dirs) - len(wanted)}
	sendAll := func(ctx context.Context, send func(context.Context, history.ImportRequest) (history.Count, error)) error {
		// So many fit in a request, however long their paths are.
		for chunk := range slices.Chunk(wanted, history.MaxRecordBytes/history.MaxPathBytes) {
			count, err := send(ctx, history.ImportRequest{Directories: chunk})
			if err != nil {
				return err
			}
			total.Imported += count.Directories
		}
		return nil
	}
	if !onServer {
		err = withFile(ctx, config, func(ctx context.Context, _ *sqlite.DB, service *history.Service) error {
			return sendAll(ctx, service.Import)
		})
		return total, err
	}
	c, err := config.Connect()
	if err == nil {
		err = withUpgradeAdvice(sendAll(ctx, c.ImportHistory))
	}
	return total, err
}
