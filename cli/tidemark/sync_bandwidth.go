package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"tidemark/internal/settings"
	"tidemark/internal/throttle"
)

const bandwidthSetting = "TIDEMARK_BWLIMIT"

func addBandwidthFlag(cmd *cobra.Command, target *string) {
	cmd.Flags().StringVar(target, "bwlimit", "", "the most bytes a second, as a `RATE` such as 2M or as UP:DOWN such as 500K:off (default: "+bandwidthSetting+")")
}

// limitBandwidth returns a context whose transfers share the limit of the flag, or else that of the setting.
func (e *env) limitBandwidth(ctx context.Context, flag string) (context.Context, error) {
	limit, err := throttle.Parse(flag)
	if err != nil {
		return nil, usagef("--bwlimit: %v", err)
	}
	s, err := e.settings()
	if err == nil && flag == "" {
		limit, err = bandwidthIn(s)
	}
	return throttle.With(ctx, limit), err
}

func bandwidthIn(s *settings.Settings) (throttle.Limit, error) {
	limit, err := throttle.Parse(s.Get(bandwidthSetting))
	if err != nil {
		return limit, fmt.Errorf("%s: %w", bandwidthSetting, err)
	}
	return limit, nil
}
