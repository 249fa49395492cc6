package main

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

// change writes to a folder, the same for every contender and in every round.
type change func(ctx context.Context, dir string) error

func noChange(context.Context, string) error { return nil }

// work is the content of a folder, and any edits that follow its first upload.
type work struct {
	title string
	fill  change
	edits []change
}

func goTree(subtree string) work {
	title := "Go's source tree"
	if subtree != "" {
		title = "Go's src/" + subtree
	}
	return work{title: title, fill: func(ctx context.Context, dir string) error {
		source, err := rig.GoSource(ctx)
		if err != nil {
			return err
		}
		return os.CopyFS(dir, os.DirFS(filepath.Join(source, subtree)))
	}}
}

const randomName = "random"

func randomFile(size int64) work {
	return work{title: human.Bytes(size) + " of random data", fill: func(_ context.Context, dir string) error {
		f, err := os.Create(filepath.Join(dir, randomName))
		if err != nil {
			return err
		}
		_, err = io.CopyN(f, rand.NewChaCha8([32]byte{}), size)
		return errors.Join(err, f.Close())
	}}
}

func insertedBytes(size int64) work {
	w := randomFile(size)
	w.title = "One byte inserted in " + w.title + ", four times"
	for _, percent := range []int{10, 35, 60, 85} {
		w.edits = append(w.edits, func(_ context.Context, dir string) error {
			path := filepath.Join(dir, randomName)
			data, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			return os.WriteFile(path, slices.Insert(data, len(data)*percent/100, 'x'), 0o644)
		})
	}
	return w
}
