// Package workload runs real programs in the folders of watching devices, in an
// order that a seed chooses, and then judges what sync has made of their work. It
// uses only the built command, and holds only tests.
//
// A write counts once its program has acknowledged it. Each workload is built so
// that no program can lose such a write by itself. A seed repeats its steps, but not
// their timing against the watchers.
package workload
