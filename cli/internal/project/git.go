package project

import (
	"os"
	"path/filepath"
	"strings"
)

// repository is a git work tree.
type repository struct {
	top string
	// main is set if it is a linked worktree.
	main string
	// orphaned says that its repository has been moved or deleted.
	orphaned bool
	// names are the repository's place on this disk and its origin. So a clone shares
	// one with its source, and with the other clones of that.
	names []string
}

// repositoryAt reads the work tree whose top is dir, as gitrepository-layout(5) describes it.
func repositoryAt(dir string) (repository, bool) {
	gitDir, ok := gitDirOf(dir)
	if !ok {
		return orphanAt(dir)
	}
	repo, common := repository{top: dir}, commonDirOf(gitDir)
	config := readSmall(filepath.Join(common, "config"))
	if common != gitDir {
		repo.main = mainOf(common, config)
	}
	repo.names = []string{common}
	if origin := configValue(config, `remote "origin"`, "url"); origin != "" {
		repo.names = append(repo.names, originName(dir, origin))
	}
	return repo, true
}

// orphanAt reads a linked worktree whose repository is gone. Its .git still tells where that was.
func orphanAt(dir string) (repository, bool) {
	target, ok := strings.CutPrefix(readSmall(filepath.Join(dir, ".git")), "gitdir: ")
	if !ok {
		return repository{}, false
	}
	worktrees := filepath.Dir(resolve(dir, target))
	if filepath.Base(worktrees) != "worktrees" {
		return repository{}, false
	}
	common := filepath.Dir(worktrees)
	repo := repository{top: dir, main: common, orphaned: true, names: []string{common}}
	if filepath.Base(common) == ".git" {
		repo.main = filepath.Dir(common)
	}
	return repo, true
}

// gitDirOf follows dir's .git, which in a linked worktree or a submodule is a file.
func gitDirOf(dir string) (string, bool) {
	gitDir := filepath.Join(dir, ".git")
	if target, ok := strings.CutPrefix(readSmall(gitDir), "gitdir: "); ok {
		gitDir = resolve(dir, target)
	}
	if _, err := os.Lstat(filepath.Join(gitDir, "HEAD")); err != nil {
		return "", false
	}
	return resolve(dir, gitDir), true
}

// commonDirOf returns the folder that all worktrees of a repository share.
func commonDirOf(gitDir string) string {
	if common := readSmall(filepath.Join(gitDir, "commondir")); common != "" {
		return resolve(gitDir, common)
	}
	return gitDir
}

func mainOf(common, config string) string {
	if tree := configValue(config, "core", "worktree"); tree != "" {
		return resolve(common, tree) // a submodule
	}
	// The folder around it is the project if its .git is the repository, or points to it.
	if gitDir, ok := gitDirOf(filepath.Dir(common)); ok && gitDir == common {
		return filepath.Dir(common)
	}
	return common
}

// resolve returns the real path of a line that git has written, which may be relative to base.
func resolve(base, line string) string {
	path := filepath.FromSlash(strings.TrimRight(line, "\r\n"))
	if !filepath.IsAbs(path) {
		path = filepath.Join(base, path)
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return filepath.Clean(path)
}

// originName is the same for each way to spell a remote, and has no user or password.
func originName(top, url string) string {
	url = strings.TrimPrefix(url, "file://")
	_, rest, isURL := strings.Cut(url, "://")
	host, path, _ := strings.Cut(rest, "/")
	if !isURL {
		var hasColon bool
		if host, path, hasColon = strings.Cut(url, ":"); !hasColon || filepath.IsAbs(url) || strings.Contains(host, "/") {
			source := resolve(top, url)
			if gitDir, ok := gitDirOf(source); ok {
				return commonDirOf(gitDir)
			}
			return source
		}
	}
	host, _, _ = strings.Cut(host[strings.LastIndexByte(host, '@')+1:], ":")
	return strings.ToLower(host) + "/" + strings.TrimSuffix(strings.Trim(path, "/"), ".git")
}

// configValue reads a key as `git config` writes it. It follows no include.
func configValue(config, section, key string) string {
	inSection := false
	for line := range strings.Lines(config) {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "[") {
			inSection = strings.HasPrefix(line, "["+section+"]")
		} else if name, value, _ := strings.Cut(line, "="); inSection && strings.EqualFold(strings.TrimSpace(name), key) {
			return strings.NewReplacer(`\\`, `\`, `\"`, `"`, `"`, "").Replace(strings.TrimSpace(value))
		}
	}
	return ""
}
