package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// How large a heap may grow for the sake of speed. A watch runs all day, so it takes less.
const (
	commandHeap = 250 << 20
	watchHeap   = 48 << 20
)

// paceCollector lets a small heap grow fourfold between collections, for speed, and a large one by
// only a fifth, for memory. A fixed limit would make a huge folder crawl.
func paceCollector(budget int64) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	bytes := int64(live[0].Value.Uint64()) + 1
	debug.SetGCPercent(int(min(max(100*(budget-bytes)/bytes, 20), 300)))
	// A large buffer fits in none of the gaps that garbage leaves. The limit has those given back first.
	debug.SetMemoryLimit(max(budget+budget/8, bytes+bytes*3/10))
	// The object is garbage at once, so this runs again after the next collection.
	runtime.AddCleanup(new([64]byte), func(struct{}) { paceCollector(budget) }, struct{}{})
}
