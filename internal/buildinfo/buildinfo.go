// Package buildinfo says which release this is.
package buildinfo

// Version is set by the Makefile, from git.
var Version = "dev"
