package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"tidemark/internal/buildinfo"
)

type versionInfo struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func thisVersion() versionInfo {
	return versionInfo{Version: buildinfo.Version, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
}

func (v versionInfo) String() string { return fmt.Sprintf("%s (%s, %s)", v.Version, v.Go, v.Platform) }

func addVersionFlag(root *cobra.Command) {
	root.Version = thisVersion().String()
	root.Flags().Bool("version", false, "print the version")
	root.SetVersionTemplate("tidemark {{.Version}}\n")
}

func newVersionCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  tidemark version --json", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if asJSON {
				return e.printJSON(thisVersion())
			}
			e.printf("tidemark %s", thisVersion())
			return nil
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}
