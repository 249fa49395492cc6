package main

import "github.com/spf13/cobra"

func taskCommands(*env) []*cobra.Command { return nil }
