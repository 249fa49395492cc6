//go:build !linux && !darwin

package project

// inodeOf has no way to know a renamed folder here.
func inodeOf(string) string { return "" }
