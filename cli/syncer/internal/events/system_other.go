//go:build !linux

package events

import "github.com/fsnotify/fsnotify"

type system = fsnotify.Watcher

func newSystem() (*system, error) { return fsnotify.NewWatcher() }
