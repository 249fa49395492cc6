// Command infra is the CDK app. It turns a stage's file and the built functions
// into a cloud assembly, with no credentials and no lookups. `make synth` calls it.
package main

import (
	"debug/elf"
	"flag"
	"fmt"
	"os"
	"path/filepath"

	"github.com/aws/jsii-runtime-go"

	"tidemark/infra/internal/stage"
	"tidemark/shared/catalog"
)

func main() {
	file := flag.String("stage", "infra/stages/example.toml", "the stage's file")
	lambdas := flag.String("lambdas", "build/lambda", "the folder that holds NAME/bootstrap for each function")
	out := flag.String("out", "build/cdk.out", "the folder to write")
	flag.Parse()
	err := run(*file, *lambdas, *out)
	jsii.Close()
	if err != nil {
		fmt.Fprintln(os.Stderr, "synth:", err)
		os.Exit(1)
	}
}

func run(file, lambdas, out string) error {
	s, err := stage.Load(file)
	if err != nil {
		return err
	}
	for _, spec := range catalog.Functions() {
		if err := checkBootstrap(filepath.Join(lambdas, string(spec.Name), "bootstrap")); err != nil {
			return err
		}
	}
	if err := synth(s, lambdas, out); err != nil {
		return err
	}
	fmt.Printf("Wrote the stacks of %s to %s.\n", s.Prefix(), out)
	return nil
}

// checkBootstrap catches a build for another machine, which AWS would accept and
// then fail to start.
func checkBootstrap(path string) error {
	file, err := elf.Open(path)
	if err != nil {
		return fmt.Errorf("%s is no Linux program (%w); `make lambdas` builds it", path, err)
	}
	defer func() { _ = file.Close() }()
	if file.Machine != elf.EM_AARCH64 {
		return fmt.Errorf("%s is not built for arm64; run `make lambdas` with no LAMBDA_ARCH", path)
	}
	return nil
}
