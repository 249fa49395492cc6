// Package compat holds this checkout to what each release has promised: its names
// keep working, its data opens whole, and its command syncs beside today's. The
// releases are built from git history. It holds only tests.
package compat
