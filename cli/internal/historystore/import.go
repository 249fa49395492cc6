package historystore

import (
	"context"
	"os"
	"path"
	"slices"

	"tidemark/cli/internal/dircheck"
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

func pathsOf(matches []history.Match) []string {
	paths := make([]string, len(matches))
	for i, match := range matches {
		paths[i] = match.Dir()
	}
	return paths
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
	excluded := exclude.Excluded(dircheck.New(), pathsOf(dirs))
	var wanted []history.Match
	for _, d := range dirs {
		if !excluded[d.Dir()] {
			d.Location = history.Locate(path.Clean(d.Dir()))
			wanted = append(wanted, d)
		}
	}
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
