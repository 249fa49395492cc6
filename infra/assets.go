package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"tidemark/infra/internal/stage"
	"tidemark/shared/catalog"
)

// assets is the functions' code.
type assets struct {
	dirs map[catalog.Function]string
	// migration changes with the migrate function's code and with the database.
	migration string
}

// gatherAssets puts the policy file beside the bootstraps that need it, in
// copies under scratch.
func gatherAssets(s *stage.Stage, lambdas, scratch string) (assets, error) {
	a := assets{dirs: map[catalog.Function]string{}}
	for _, spec := range catalog.Functions() {
		dir := filepath.Join(lambdas, string(spec.Name))
		if spec.RunsPolicies() && s.Policies != "" {
			copied := filepath.Join(scratch, string(spec.Name))
			if err := errors.Join(
				os.Mkdir(copied, 0o755),
				copyFile(filepath.Join(dir, "bootstrap"), filepath.Join(copied, "bootstrap"), 0o755),
				copyFile(s.Policies, filepath.Join(copied, stage.PolicyAsset), 0o644),
			); err != nil {
				return assets{}, err
			}
			dir = copied
		}
		a.dirs[spec.Name] = dir
	}
	program, err := os.ReadFile(filepath.Join(a.dirs[catalog.FnMigrate], "bootstrap"))
	if err != nil {
		return assets{}, err
	}
	a.migration = fmt.Sprintf("%.6x", sha256.Sum256(append(program, s.DatabaseURL...)))
	return a, nil
}

// copyFile sets the mode whatever the umask, since Lambda reads as another user.
func copyFile(from, to string, mode fs.FileMode) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	if err := os.WriteFile(to, data, mode); err != nil {
		return err
	}
	return os.Chmod(to, mode)
}
