// Command zips packs each built function as Lambda takes it, for those who
// deploy with another tool. `make lambda-zips` calls it.
package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"tidemark/shared/catalog"
)

func main() {
	lambdas := flag.String("lambdas", "build/lambda", "the folder that holds NAME/bootstrap for each function")
	out := flag.String("out", "build/dist", "the folder to write")
	arch := flag.String("arch", "arm64", "the architecture, for the files' names")
	flag.Parse()
	for _, spec := range catalog.Functions() {
		archive := filepath.Join(*out, fmt.Sprintf("tidemark-lambda-%s-%s.zip", spec.Name, *arch))
		if err := pack(filepath.Join(*lambdas, string(spec.Name), "bootstrap"), archive); err != nil {
			fmt.Fprintln(os.Stderr, "zips:", err)
			os.Exit(1)
		}
	}
}

// pack fixes the time and the mode, so that one program always gives one archive.
func pack(bootstrap, archive string) error {
	program, err := os.ReadFile(bootstrap)
	if err != nil {
		return err
	}
	header := &zip.FileHeader{Name: "bootstrap", Method: zip.Deflate, Modified: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)}
	header.SetMode(0o755)
	var buf bytes.Buffer
	w := zip.NewWriter(&buf)
	entry, err := w.CreateHeader(header)
	if err != nil {
		return err
	}
	_, err = entry.Write(program)
	if err := errors.Join(err, w.Close(), os.MkdirAll(filepath.Dir(archive), 0o755)); err != nil {
		return err
	}
	return os.WriteFile(archive, buf.Bytes(), 0o644)
}
