package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"tidemark/internal/buildinfo"
)

type versionInfo struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func newVersionCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  tidemark version --json", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			info := versionInfo{Version: buildinfo.Version, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
			if asJSON {
				return e.printJSON(info)
			}
			e.printf("tidemark %s (%s, %s)", info.Version, info.Go, info.Platform)
			return nil
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}
